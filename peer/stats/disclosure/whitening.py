"""A sealed W with WᵀSW = I, for a sealed positive definite S. It opens nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.sealed.array import Sealed
from peer.sealed.spans import Room

# Each step sends a whole matrix, so a wider one is whitened half by half.
WIDEST = 32
# At √3 the largest eigenvalue would fall to 0.
_MOST_SCALING, _SCALING_STEP = 1.6875, 2.0**-6


@dataclass(frozen=True)
class Range:
    """No eigenvalue of S is below `least`, and no entry is above `most`."""

    least: float
    most: float

    @property
    def resolution(self) -> float:
        """Rounding W by this changes S by far less than `least`."""
        return 2.0 ** math.floor(math.log2(self.least / self.most**1.5) - 24)

    @property
    def reach(self) -> float:
        """No entry of W is larger."""
        return 2 / math.sqrt(self.least)

    @property
    def room(self) -> Room:
        return Room(2.0**16 * self.most * self.reach, self.resolution**2)

    async def held(self, a: Sealed, bound: float) -> Sealed:
        return await a.assuming(bound).rounded(self.resolution, self.room)


async def whitener(s: Sealed, within: Range) -> Sealed:
    if len(s) <= WIDEST:
        return await _inverse_root(s, within)
    half = len(s) // 2
    first = await whitener(s[:half, :half], within)
    basis = first.joined(np.zeros((len(s) - half, half)))
    rest = await extension(basis, s[:, half:], s[half:, half:], np.eye(len(s))[:, half:], within)
    return basis.joined(rest, axis=1)


async def extension(
    basis: Sealed | None, cross: Sealed, own: Sealed, picks: Floats, within: Range
) -> Sealed:
    """Gram and Schmidt's step: what some columns add to an orthonormal `basis`.

    The columns are those that `picks` has ones for. They have the inner products `cross` with all
    columns, and `own` with each other.
    """
    if basis is None:
        return ((await whitener(await within.held(own, within.most), within)).T @ picks.T).T
    along = await within.held(await (basis.T @ cross), 2 * math.sqrt(within.most))
    left, rest = await own.committee.lanes.together(
        within.held(own - await (along.T @ along), within.most),
        within.held(-await (basis @ along) + picks, within.reach * math.sqrt(within.most)),
    )
    return await within.held(await (rest @ await whitener(left, within)), within.reach)


async def _inverse_root(s: Sealed, within: Range) -> Sealed:
    """Newton and Schulz's iteration S ← FᵀSF, W ← WF, with F = α(3I − α²S)/2."""
    size, identity = len(s), np.eye(len(s))
    root = 2.0 ** math.ceil(math.log2(size * within.most) / 2)
    reach, step = root * within.reach, within.resolution
    room = Room(2**8 * reach, step**2 * 2.0**-20)
    s = await (s / root**2).assuming(1).rounded(step, room)
    w = s.constant(identity)
    for alpha in _scalings(within.least / root**2 / 2, within.least / within.most / 2**16):
        factor = (s * (-(alpha**3) / 2) + identity * (1.5 * alpha)).assuming(3)
        both = await (await (s.joined(w) @ factor)).assuming(reach).rounded(step, room)
        w = both[size:]
        s = await (await (factor.T @ both[:size].assuming(3))).assuming(2).rounded(step, room)
    return await within.held(w / root, within.reach)


def _scalings(least: float, error: float) -> Iterator[float]:
    """Chen and Chow's, until eigenvalues from `least` to 1 are within that `error` of 1."""
    while least < 0.99:
        best = math.sqrt(3 / (1 + math.sqrt(least) + least))
        yield (alpha := min(best // _SCALING_STEP * _SCALING_STEP, _MOST_SCALING))
        least = min(x * (alpha * (3 - alpha**2 * x) / 2) ** 2 for x in (least, 1))
    gap = 0.01
    while gap > error:
        yield 1.0
        gap *= gap
