"""Shamir's arithmetic on NumPy vectors. It suits messages of any length."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from peer.arrays import Floats
from peer.crypto import field, fixed, shamir
from peer.crypto.field import Elements
from peer.net.messages import Committee
from peer.schemes.arithmetic.encoding import read_elements, scaled
from peer.schemes.base import Terms


def split(terms: Terms, committees: Sequence[Committee]) -> dict[int, list[memoryview]]:
    """Evaluate a fresh polynomial for each message at its receiver's helpers."""
    by_threshold: defaultdict[int, list[Committee]] = defaultdict(list)
    for committee in committees:
        by_threshold[committee.threshold].append(committee)
    shares = {}
    for threshold, alike in by_threshold.items():
        secrets = fixed.encode(scaled(terms, alike))
        most = max(len(committee.helpers) for committee in alike)
        rows = [row.ravel().data for row in shamir.split(secrets, threshold, most)]
        end = 0
        for committee in alike:
            start, end = end, end + 2 * terms.messages[committee.receiver].size
            shares[committee.receiver] = [row[start:end] for row in rows[: len(committee.helpers)]]
    return shares


def add(
    helped: Sequence[Committee], lengths: Mapping[int, int], payloads: Mapping[int, bytes]
) -> dict[int, bytes]:
    """Each receiver's total. A sender's payload holds its shares in order of receiver."""
    receivers_of: defaultdict[int, list[int]] = defaultdict(list)
    for committee in helped:
        for sender in committee.senders:
            receivers_of[sender].append(committee.receiver)
    held: dict[int, list[Elements]] = {committee.receiver: [] for committee in helped}
    for sender, receivers in receivers_of.items():
        shares = read_elements(payloads[sender], sum(lengths[r] for r in receivers), sender)
        end = 0
        for receiver in receivers:
            held[receiver].append(shares[end : (end := end + lengths[receiver])])
    return {receiver: field.total(its).tobytes() for receiver, its in held.items()}


def interpolate(terms: Terms, totals: bytes, holders: tuple[int, ...], threshold: int) -> Floats:
    """`totals` has those of `holders`, end to end. Raises InconsistentShares."""
    shares = field.from_bytes(totals).reshape(len(holders), terms.length, 2)
    opened = shamir.combine(shares, holders, threshold)
    return fixed.decode(opened).reshape(terms.shape) * terms.scale
