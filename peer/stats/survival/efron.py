"""Efron's rule for ties, where the number of events in a cell is a secret.

Of d tied events, the k-th has the risk set R − kD/d, where D is the risk of all d. About its middle
that is R̄(1 − tz), with t = D/R̄ and z spread evenly within ±½. All that a fit needs is means over z
of zᵐ/(1 − tz) and zᵐ/(1 − tz)². The first is a continued fraction, by Gram's polynomials:

    1 / (1 − b₁t² / (1 − b₂t² / …)),   bⱼ = j²(1 − j²/d²) / (4(4j² − 1)).

It ends by itself at j = d. Cut short, it is Gauss's quadrature of the same mean.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from peer.arrays import Floats
from peer.methods.reciprocals import STEP, reciprocal
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import Room

# Exact for so many ties. For more it has six digits, unless 70% of those at risk fail at once.
DEPTH = 8
_J = np.arange(1.0, DEPTH)[:, None]
# bⱼ is the first of these, less the second over d².
COEFFICIENTS = _J**2 / (16 * _J**2 - 4), _J**4 / (16 * _J**2 - 4)
# For any d and t: the range of the fraction's denominators, and a bound on the means.
LEAST, MOST, LARGEST_MEAN = 2.0**-6, 2.0**9, 2.0**10
_ROOM = Room(2.0**16, STEP**2)


async def held(x: Sealed, bound: float) -> Sealed:
    return await x.assuming(bound).rounded(STEP, _ROOM)


class Means(NamedTuple):
    """Over z, in each cell."""

    first: Sealed  # of 1 and of z, over 1 − tz
    second: Sealed | None  # of 1, z and z², over its square


@dataclass(frozen=True)
class Ties:
    weight: Sealed  # of each cell's events
    middle: Sealed  # the mean of k/d
    inverse_square: Sealed  # of d

    @classmethod
    async def of(cls, committee: Committee, events: Floats, weights: Floats, rows: int) -> Self:
        """From this site's, by cell. Where there is no event, the weight of 0 cancels the rest."""
        d, weight = await committee.total([events, weights], (0, rows), STEP)
        rough = await (await reciprocal(d, 1, rows)).rounded(STEP / 2.0 ** rows.bit_length())
        some = await held(await (d * rough), 2)
        inverse = await held(await (some * rough), 2)
        return cls(
            weight, (some - inverse).assuming(2) / 2, await held(await (inverse * inverse), 2)
        )

    async def means(self, t: Sealed, *, second: bool) -> Means:
        square = await held(await (t * t), 5)
        plain, over = COEFFICIENTS
        part = await held(await (square * self.inverse_square), 2)
        terms = await held(square * plain - part * over, 8)
        # From the bottom up: the denominators, and t² times their slopes in t².
        ends = [t.constant(np.c_[[1.0, 0.0]][: 1 + second] * np.ones(len(t)))] * 2
        for j in reversed(range(len(terms))):
            step = await (ends[-2].cumsum(0) * terms[j])
            ends.append(await held(ends[-1] - step, DEPTH * MOST))
        third, _, top = ends[-3:]
        inverse = await held(await reciprocal(top[0], LEAST, MOST), 1.01 / LEAST)
        b1 = await held((1 - self.inverse_square) / 12, 1)
        ratio = await held(
            await (await held(await (b1 * inverse), 1 / LEAST) * third), LARGEST_MEAN
        )
        z = await held(await (t * ratio[0]), LARGEST_MEAN)
        one = await held(1 + await (t * z), LARGEST_MEAN)
        if not second:
            return Means(one[None].joined(z[None]), None)
        growth = await held(await (top[1] * inverse), LARGEST_MEAN)
        zz = await held(ratio[0] + 2 * (ratio[1] - await (ratio[0] * growth)), LARGEST_MEAN)
        z_again = await held(z + await (t * zz), LARGEST_MEAN)
        one_again = await held(one + await (t * z_again), LARGEST_MEAN)
        return Means(one[None].joined(z[None]), one_again[None].joined(z_again[None], zz[None]))
