"""Sums and moments of the pooled rows, opened to the peers alone, and to a double's digits."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Floats, Indices
from peer.methods.node import Node
from peer.schemes.sealed.secret import Secret

_FRACTION = 160
_BITS = 2 * _FRACTION + 70
# A blurred zero is well below this.
_FLOOR = 2.0**-94


async def open_sums(node: Node, own: ArrayLike) -> Floats:
    """Give the terms in units that make them about 1. A total may reach 2⁶⁰."""
    terms, sealed = np.asarray(own, np.float64), node.sealed(_BITS, truncates=True)
    total = await sealed.blur(await sealed.total(terms.reshape(1, -1), _FRACTION))
    return _snapped(await sealed.open_to_all(total)).reshape(terms.shape)


async def open_moments(
    node: Node, columns: Sequence[Floats], scales: Floats, rows: Indices, *, means: bool = True
) -> tuple[Floats, Floats]:
    """Each column's mean, if wanted, and the root of its mean squared deviation.

    `scales` are powers of two above its pooled values, and `rows` is how many of those there are.
    The sums are exact from here on, so a large mean costs the deviations no digit.
    """
    sealed = node.sealed(_BITS, truncates=True)
    own = [
        _scaled_sums(its / scale, int(n))
        for its, scale, n in zip(columns, scales, rows, strict=True)
    ]
    total = await sealed.total_of_integers(own)
    mean = total[:, :1] * 2.0**-_FRACTION
    variance = total[:, 1:] * 2.0**-_FRACTION - await sealed.multiply(mean, mean)
    # The variance of values that differ only in their last digits is still above the blur.
    variance = await sealed.truncate(variance * 2.0**40, _FRACTION)
    both = await sealed.blur(Secret.joined([mean * means, variance], axis=1))
    first, second = _snapped(await sealed.open_to_all(both)).T
    return first * scales, np.sqrt(np.maximum(second, 0)) * 2.0**-20 * scales


async def as_at_first(node: Node, values: Floats) -> Floats:
    """The first peer's `values`, where machines might round apart. All peers must be linked."""
    first = min([node.id, *node.neighbours])
    own = values.astype("<f8").tobytes()
    told = await node.tell("same", dict.fromkeys(node.neighbours, own * (node.id == first)))
    return np.frombuffer(told.get(first, own), "<f8").reshape(values.shape).copy()


def _scaled_sums(values: Floats, rows: int) -> list[int]:
    """Σx and Σx² over `rows`, in fixed point."""
    centre = float(values.mean()) if len(values) else 0.0
    rest = values - centre
    c, n = Fraction(centre), len(values)
    first, second = Fraction(float(rest.sum())), Fraction(float(rest @ rest))
    sums = n * c + first, n * c * c + 2 * c * first + second
    return [round(its * 2**_FRACTION / rows) for its in sums]


def _snapped(values: Floats) -> Floats:
    return np.where(np.abs(values) < _FLOOR, 0.0, values)
