"""The paper's steps S1–S7, with weights applied by the sender."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, shamir
from peer.errors import JobError, name_peers
from peer.net.messages import Circle, Slice
from peer.schemes.base import Scheme, Seat, Terms, malformed, read_elements, scaled


class Shamir(Scheme):
    """A payload holds its shares in order of receiver, which both ends can work out."""

    uses_helpers = True

    def __init__(self, seat: Seat) -> None:
        super().__init__(seat)
        self._around = sorted(self._slice.around, key=lambda circle: circle.receiver)

        # For each sender, the runs of consecutive helped circles that it has a share for.
        self._helped = [circle for circle in self._around if self._slice.peer in circle.helpers]
        self._runs: defaultdict[int, list[list[int]]] = defaultdict(list)
        for index, circle in enumerate(self._helped):
            for sender in circle.senders:
                runs = self._runs[sender]
                if runs and runs[-1][1] == index:
                    runs[-1][1] += 1
                else:
                    runs.append([index, index + 1])

    @classmethod
    def contacts(cls, slice_: Slice) -> set[int]:
        return {
            peer
            for circle in slice_.around
            for peer in (circle.receiver, *circle.helpers, *circle.senders)
        }

    async def neighbour_sum(self, terms: Terms) -> Floats:
        shares = await self._exchange("S3", self._share(terms), self._runs)
        sums = await self._exchange("S5", self._add(terms, shares), self._slice.own.helpers)
        return interpolate(terms, self._slice.own, sums)

    async def last_sum(self, terms: Terms, gate: Callable[[], Awaitable[None]]) -> Floats:
        """The shares are out before the gate, so after it any T helpers are all that is needed."""
        own = self._slice.own
        shares = await self._exchange("S3", self._share(terms), self._runs)
        await gate()
        sums = await self._exchange("S5", self._add(terms, shares), own.helpers, own.threshold)
        return interpolate(terms, own, sums)

    def _share(self, terms: Terms) -> dict[int, bytes]:
        shares = split(terms, self._around)
        pieces: defaultdict[int, list[memoryview]] = defaultdict(list)
        for circle in self._around:
            for helper, share in zip(circle.helpers, shares[circle.receiver], strict=True):
                pieces[helper].append(share)
        return {helper: b"".join(parts) for helper, parts in pieces.items()}

    def _add(self, terms: Terms, payloads: dict[int, bytes]) -> dict[int, bytes]:
        """S4: as a helper, add up the shares for each receiver."""
        starts = [0]
        for circle in self._helped:
            starts.append(starts[-1] + terms.messages[circle.receiver].size)

        sums = field.Accumulator(starts[-1])
        for sender, runs in self._runs.items():
            lengths = [starts[stop] - starts[first] for first, stop in runs]
            shares = read_elements(payloads[sender], sum(lengths), sender)
            for (first, _), length in zip(runs, lengths, strict=True):
                sums.add(shares[:length], starts[first])
                shares = shares[length:]
        total = sums.total()
        return {
            circle.receiver: total[starts[k] : starts[k + 1]].tobytes()
            for k, circle in enumerate(self._helped)
        }


def split(terms: Terms, circles: Sequence[Circle]) -> dict[int, list[memoryview]]:
    """S1, S2: evaluate a fresh polynomial for each message at its receiver's helpers."""
    by_threshold: defaultdict[int, list[Circle]] = defaultdict(list)
    for circle in circles:
        by_threshold[circle.threshold].append(circle)
    shares = {}
    for threshold, alike in by_threshold.items():
        secrets = fixed.encode(scaled(terms, alike))
        most = max(len(circle.helpers) for circle in alike)
        rows = [row.ravel().data for row in shamir.split(secrets, threshold, most)]
        end = 0
        for circle in alike:
            start, end = end, end + 2 * terms.messages[circle.receiver].size
            shares[circle.receiver] = [row[start:end] for row in rows[: len(circle.helpers)]]
    return shares


def interpolate(terms: Terms, own: Circle, payloads: Mapping[int, bytes]) -> Floats:
    """S6, S7: interpolate the sums of T or more helpers at zero."""
    if not own.helpers:
        return np.zeros(terms.shape)
    length = terms.shape[0] * terms.shape[1]
    for helper, payload in payloads.items():
        if len(payload) != length * field.ELEMENT_BYTES:
            raise malformed(helper)
    holders = [k for k, helper in enumerate(own.helpers) if helper in payloads]
    sums = field.from_bytes(b"".join(payloads[own.helpers[k]] for k in holders))
    try:
        total = shamir.combine(sums.reshape(len(holders), length, 2), holders, own.threshold)
    except shamir.InconsistentShares:
        raise JobError(
            f"its helpers' sums do not agree, so one of {name_peers(own.senders)} is faulty."
        ) from None
    return fixed.decode(total).reshape(terms.shape) * terms.scale
