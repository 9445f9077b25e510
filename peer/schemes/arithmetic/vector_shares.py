"""Shamir's arithmetic on NumPy vectors. It suits messages of any length."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence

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


def fit(
    terms: Terms, committee: Committee, drawn: Mapping[int, Elements], degree: int
) -> dict[int, memoryview]:
    """The shares of the other helpers, where T − 1 have `drawn` their own."""
    given = {committee.helpers.index(helper): share for helper, share in drawn.items()}
    secrets = fixed.encode(scaled(terms, [committee], degree))
    shares = shamir.fit(secrets, given, len(committee.helpers))
    return {committee.helpers[k]: share.data for k, share in enumerate(shares) if k not in given}


def add(
    helped: Sequence[Committee],
    lengths: Mapping[int, int],
    payloads: Mapping[int, bytes],
    unsent: Mapping[int, Collection[int]],
    draw: Callable[[int, int], Elements],
) -> dict[int, bytes]:
    """Each receiver's total. A sender's payload holds its shares in order of receiver.

    By receiver, `unsent` has the senders whose shares are not there. They come from
    `draw(receiver, sender)`, one sum at a time, so that few are in memory at once.
    """
    receivers_of: dict[int, list[int]] = {sender: [] for sender in payloads}
    for committee in helped:
        for sender in committee.senders:
            if sender not in unsent.get(committee.receiver, ()):
                receivers_of[sender].append(committee.receiver)
    held: dict[int, list[Elements]] = {committee.receiver: [] for committee in helped}
    for sender, receivers in receivers_of.items():
        shares = read_elements(payloads[sender], sum(lengths[r] for r in receivers), sender)
        end = 0
        for receiver in receivers:
            held[receiver].append(shares[end : (end := end + lengths[receiver])])
    return {
        r: field.total(sent + [draw(r, sender) for sender in unsent.get(r, ())]).tobytes()
        for r, sent in held.items()
    }


def interpolate(
    terms: Terms, totals: Sequence[bytes], holders: tuple[int, ...], threshold: int
) -> Floats:
    """`totals` are those of `holders`. Raises InconsistentShares."""
    opened = shamir.combine(list(map(field.from_bytes, totals)), holders, threshold)
    return fixed.decode(opened).reshape(terms.shape) * terms.scale
