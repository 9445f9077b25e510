"""Conjugate gradients on shares. No inner product or step length is opened.

A matrix that is not definite could make values outgrow their masks. So each round tests for that
under seal, and stands still if it must. The peers hear how it is going only at a few rounds.
"""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from peer.arrays import Flags
from peer.errors import MethodError
from peer.methods.node import Node
from peer.sealed.array import Sealed
from peer.sealed.spans import Room
from peer.sealed.sparse import Precision

Product: TypeAlias = Callable[[Sealed], Awaitable[Sealed]]

# A residual or a direction may be this much longer than b.
_GROWTH = 2.0**24
# The probe's solution is taken to show 1/λ to within this factor, once its residual is this short.
_LUCK, _PROBED = 2.0**8, 2.0**-20


class NotDefinite(Exception):
    """An eigenvalue is negative, or too near 0. All peers raise this together."""

    def __init__(self, round_: int) -> None:
        self.round = round_


@dataclass(frozen=True)
class Spectrum:
    """Public limits for Ax = b, where b's columns have lengths of up to `size`."""

    size: int
    least: float  # a smaller eigenvalue counts as 0
    greatest: float  # on the norm of A, definite or not
    error: float  # that is left in x

    @property
    def reach(self) -> float:
        return _GROWTH * self.size

    @property
    def precision(self) -> Precision:
        """An error in a product is divided by an eigenvalue twice on its way to x."""
        step = self.error * self.least**2 / (32 * _LUCK * math.sqrt(self.size))
        return Precision(self.reach * self.greatest, step, step / self.size)


async def sealed_cg(
    node: Node,
    times: Product,
    b: Sealed,
    spectrum: Spectrum,
    rounds: range,
) -> tuple[Sealed, int]:
    """Return x and the last round. The last column of `b` is a probe of random numbers up to 1.

    The probe has a part along every eigenvector. So it meets any negative curvature, and the
    length of its solution says how large an error a residual may hide.
    """
    step, reach, least = spectrum.precision.step, spectrum.reach, spectrum.least
    steepest = 2 * (1 + spectrum.greatest) ** 2 / least
    room = Room(4 * reach * steepest**2, step**2)

    async def held(a: Sealed, bound: float) -> Sealed:
        return await a.assuming(bound).rounded(step, room)

    r = p = await held(b, reach)
    x, moving = 0 * r, b.constant(np.ones(b.shape[1]))
    within_reach = moving
    for round_ in rounds:
        q = await held(await times(p), reach * spectrum.greatest)
        rr, pp, pq, rp, rq, qq = await _inner((r, r), (p, p), (p, q), (r, p), (r, q), (q, q))
        ratios, curved = await node.lanes.together(
            _stacked(rp, rq, qq) / pq, pq > (pp + rr) * (least / 2)
        )
        moving = await (await (moving * curved)).rounded(1, room)
        # Hestenes and Stiefel's β, which makes p conjugate to the last, needs no second division.
        alpha, u, v = await held(await (ratios * moving), steepest)
        beta = await held(await (alpha * v) - u, 2 * steepest**2)
        x = await held(x + await (alpha * p), round_ * reach / least)
        r = await held(r - await (alpha * q), reach * steepest)
        p = await held(r + await (beta * p), room.bound)

        short = await _is_shorter(r.joined(p), reach)
        within_reach = await (await (within_reach * short)).rounded(1, room)
        r, p = await held(await (_stacked(r, p) * within_reach), reach)
        await node.end_round(round_)
        if _is_checked(round_ - rounds.start + 1):
            sound, converged = await _verdicts(x, r, moving, within_reach, spectrum)
            if not sound:
                raise NotDefinite(round_)
            if converged:
                return x[:, :-1], round_
    raise MethodError(
        f"conjugate gradients was not done by round {rounds.stop - 1:,}. Raise --max-rounds, "
        "and check that the matrix is not singular."
    )


def _is_checked(round_: int) -> bool:
    """4, 6, 8, 12, 16 and so on, so that the verdicts show little of the pace.

    A verdict at the last round that is allowed would let the organiser choose where they fall.
    """
    return round_ >= 4 and round_ // (round_ & -round_) in (1, 3)


async def _verdicts(
    x: Sealed, r: Sealed, moving: Sealed, within_reach: Sealed, spectrum: Spectrum
) -> Flags:
    """Whether all is sound, and whether it has converged too.

    A column also stops once only rounding is left of its residual, which is no failure.
    """
    (rr,), (zz,) = await _inner((r, r)), await _inner((x[:, -1:], x[:, -1:]))
    zz = await zz.rounded(1) + x.committee.threshold + 1
    errors = await (await rr[:-1].rounded(spectrum.precision.step**2) * zz)
    unsure, huge = await x.committee.lanes.together(
        (errors - (spectrum.error / _LUCK) ** 2).joined(rr[-1:] - _PROBED**2) > 0,
        zz > spectrum.size / spectrum.least**2,
    )
    faults = (await (unsure * (1 - moving))).sum() + (1 - within_reach).sum() + huge.sum()
    return await x.committee.is_zero(_stacked(faults, faults + unsure.sum()))


async def _is_shorter(a: Sealed, length: float) -> Sealed:
    """For each column. It takes few bits to tell."""
    coarse = await (a / length).rounded(2.0**-4 / len(a))
    (squares,) = await _inner((coarse, coarse))
    return await (squares < 0.5)


async def _inner(*pairs: tuple[Sealed, Sealed]) -> Sealed:
    """A row for each pair, with all its digits."""
    left, right = (_stacked(*side) for side in zip(*pairs, strict=True))
    products = await (await (left * right)).sum(axis=1).maskable()
    return await products.as_factor(products.ring, products.span.fraction)


def _stacked(first: Sealed, *others: Sealed) -> Sealed:
    return first[None].joined(*(other[None] for other in others))
