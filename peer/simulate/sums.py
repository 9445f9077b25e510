"""One round's neighbour sums under each scheme, for a batch of receivers of like degree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from peer.arrays import Floats, Indices
from peer.crypto import field, fixed, shamir
from peer.crypto.field import Elements
from peer.crypto.streams import normal, random_bytes
from peer.net.settings import Settings
from peer.simulate import kernels
from peer.simulate.compiled import compiled
from peer.simulate.graphs import Piece

# Messages at a time, which bounds the temporaries. Only one receiver's own can be more.
_BATCH = 2**15


@dataclass(frozen=True)
class Batch:
    """Receivers with one threshold and one size of committee."""

    receivers: Indices  # places in the piece
    starts: Indices
    threshold: int
    helpers: int

    @classmethod
    def all_of(cls, piece: Piece, settings: Settings) -> Iterator[Self]:
        degrees = piece.degrees
        sizes = degrees if settings.committee == "all" else np.minimum(degrees, settings.committee)
        for size in np.unique(sizes[sizes > 0]).tolist():
            alike = np.flatnonzero(sizes == size)
            ends = np.cumsum(degrees[alike]) // _BATCH
            for receivers in np.split(alike, np.flatnonzero(np.diff(ends)) + 1):
                starts = np.r_[0, np.cumsum(degrees[receivers])]
                yield cls(receivers, starts, min(settings.threshold, size), size)

    @property
    def messages(self) -> int:
        return int(self.starts[-1])

    @property
    def reach(self) -> int:
        return (self.threshold + 1) // 2

    @property
    def masks(self) -> int:
        degrees = np.diff(self.starts)
        return int(np.minimum(self.reach * degrees, degrees * (degrees - 1) // 2).sum())

    def terms(self, piece: Piece, x: Floats, weights: Floats) -> Floats:
        """Each sender applies its receiver's weight."""
        return _gather(piece.starts, piece.senders, self.receivers, x, weights, self.messages)


@compiled
def _gather(
    starts: Indices,
    senders: NDArray[np.int32],
    receivers: Indices,
    x: Floats,
    weights: Floats,
    count: int,
) -> Floats:
    terms, at = np.empty(count), 0
    for receiver in receivers:
        for sender in senders[starts[receiver] : starts[receiver + 1]]:
            terms[at] = weights[receiver] * x[sender]
            at += 1
    return terms


def _none(batch: Batch, terms: Floats, noise: float) -> Floats:
    return np.add.reduceat(terms, batch.starts[:-1])


def _perturb(batch: Batch, terms: Floats, noise: float) -> Floats:
    return _none(batch, terms + noise * normal(terms.shape), noise)


def _shamir(batch: Batch, terms: Floats, noise: float) -> Floats:
    random = _random((batch.threshold - 1) * batch.messages)
    sums = kernels.share_and_add(
        _encode(batch, terms), random, batch.starts, batch.threshold, batch.helpers
    )
    return fixed.decode(shamir.combine(sums, range(batch.helpers), batch.threshold))


def _mask(batch: Batch, terms: Floats, noise: float) -> Floats:
    messages, random = _encode(batch, terms), _random(batch.masks)
    return fixed.decode(kernels.mask_and_add(messages, random, batch.starts, batch.reach))


def _encode(batch: Batch, terms: Floats) -> Elements:
    fixed.check_range(terms, int(np.diff(batch.starts).max()))
    return fixed.encode(terms)


def _random(count: int) -> Elements:
    """The kernels drop each element's top bit."""
    return field.from_bytes(random_bytes(count * field.ELEMENT_BYTES))


# Terms and noise are in units of the scale.
SUMS: dict[str, Callable[[Batch, Floats, float], Floats]] = {
    "none": _none,
    "perturb": _perturb,
    "shamir": _shamir,
    "mask": _mask,
}
