"""Quotients, roots and logarithms of sealed numbers.

Each first scales its argument to about 1, by a power of two that stays sealed. So the number of
steps depends only on the precision. A result is within T + 1 steps, times its size if that is
over 1.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from peer.crypto.residues import Residues
from peer.sealed.comparisons import unless, unrounded
from peer.sealed.protocols import Protocols
from peer.sealed.spans import Room, Span, places

if TYPE_CHECKING:
    from peer.sealed.array import Sealed

# The steps on the way are this much finer than the result's.
_GUARD = 2.0**-8
# Lines that are within 6% of 1/x from ½ to 1, and within 10% of 1/√x from ¼ to 1.
_RECIPROCAL, _RECIPROCAL_ERROR = (723 / 256, 482 / 256), 0.06
_ROOT, _ROOT_ERROR = (545 / 256, 312 / 256), 0.1
# A number that is this many steps below 0 may be 0, but for rounding.
_ABOUT_ZERO = 16
_TWO = Fraction(2)


async def divide(a: "Sealed", b: "Sealed") -> "Sealed":
    """Goldschmidt's method: multiply both by the same factors, until the divisor is 1."""
    resolution, nonzero = min(a.resolution, b.resolution), None
    bits = (b.span.high - 1).bit_length()
    if b.span.low >= 1 << bits >> 1 > 0 and b.bound > resolution:
        a, b = (x * 2.0 ** (b.span.fraction - bits) for x in (a, b))
    else:
        scale, nonzero = await _by_size(b, lambda sign, e: sign * _TWO**-e, lambda sign, e: 1)
        a, b = await a.committee.lanes.together(
            unrounded(a) * unrounded(scale), unrounded(b) * unrounded(scale)
        )
        b += 1 - nonzero
    a, b = await _rounded(a, b.assuming((0.5, 1)), resolution * _GUARD)
    largest, error = 2.25 * a.bound + 1, _RECIPROCAL_ERROR
    factor = _RECIPROCAL[0] - _RECIPROCAL[1] * b
    while error > resolution / 2:
        a, b = (await (a * factor)).assuming(largest), (await (b * factor)).assuming((0, 2))
        a, b = await _rounded(a, b, resolution * _GUARD)
        factor, error = 2 - b, error**2
    quotient = await (await (a * factor)).assuming(largest).rounded(resolution)
    return quotient if nonzero is None else await (quotient * nonzero)


async def sqrt(x: "Sealed") -> "Sealed":
    """Goldschmidt's again: g tends to √x, and h to 1/√x."""
    resolution, fine, error = x.resolution, x.resolution * _GUARD, _ROOT_ERROR
    scale, root, positive, negative = await _by_size(
        x,
        lambda sign, e: (sign > 0) * _TWO ** (-e // 2 * 2),
        lambda sign, e: (sign > 0) * _TWO ** -(-e // 2),
        lambda sign, e: sign > 0,
        lambda sign, e: sign < 0 and _TWO**e > _ABOUT_ZERO * resolution,
    )
    scaled = await (unrounded(x) * unrounded(scale)) + (1 - positive)
    scaled = await scaled.assuming((0.25, 1)).rounded(fine, Room(16, fine**2 * _GUARD))
    h = _ROOT[0] - _ROOT[1] * scaled
    g, h = await _rounded(await (scaled * h), h, fine)
    while error > resolution / 2:
        factor = await (1.5 - await (g * h) / 2).assuming(2).rounded()
        g, h = (await (g * factor)).assuming(2), (await (h * factor)).assuming(4)
        (g, h), error = await _rounded(g, h, fine), 1.6 * error**2
    result = await (await (g * unrounded(root))).rounded(resolution)
    what = "a square root was taken of a negative number"
    return unless(negative, what, await (result * positive))


async def log(x: "Sealed") -> "Sealed":
    """With x = 2ᵉ(1 − u), it is e·log 2 − Σ uᵏ/k. Each step doubles the powers of u at hand."""
    resolution, fine, terms = x.resolution, x.resolution * _GUARD, x.precision
    scale, exponent, positive = await _by_size(
        x,
        lambda sign, e: (sign > 0) * _TWO**-e,
        lambda sign, e: (sign > 0) * e,
        lambda sign, e: sign > 0,
    )
    u = positive - await (unrounded(x) * unrounded(scale))
    powers = await u[..., None].assuming((0, 0.5)).rounded(fine, Room(1, fine**2))
    while missing := terms - powers.shape[-1]:
        higher = await (powers[..., :missing] * powers[..., -1:])
        powers = powers.joined(await higher.rounded(), axis=-1)
    log_two = sum(_TWO**-k / k for k in range(1, 2 * terms))
    weights = np.array([*(Fraction(-1, k) for k in range(1, terms + 1)), log_two])
    series = powers.joined(exponent[..., None], axis=-1) @ weights
    result = await series.assuming(exponent.bound + 1).rounded(resolution)
    return unless(1 - positive, "a logarithm was taken of 0 or less", result)


async def rough_inverse_root(x: "Sealed") -> "Sealed":
    """A power of two whose square times x is from ¼ to 1. It is 0 unless x is positive."""
    (scale,) = await _by_size(x, lambda sign, e: (sign > 0) * _TWO ** (-e // 2))
    return unrounded(scale)


async def _rounded(a: "Sealed", b: "Sealed", resolution: float) -> tuple["Sealed", "Sealed"]:
    """Both in one message, and with room to be multiplied by a number near 1."""
    both, committee, precision = (
        a.reshape(-1).joined(b.reshape(-1)),
        a.committee,
        places(resolution),
    )
    needed = committee.ring_for(Span(0, 1), Room(16 * max(both.bound, 1), resolution**2 * _GUARD))
    both = await both.as_factor(max(a.ring, needed, key=len), precision)
    both, end = replace(both, precision=precision), math.prod(a.shape)
    # Rounding may be off by T steps.
    slack = committee.threshold * resolution
    first, second = both[:end].assuming(a.bound + slack), both[end:].assuming(b.bound + slack)
    return first.reshape(a.shape), second.reshape(b.shape)


async def _by_size(x: "Sealed", *tables: Callable[[int, int], Fraction | int]) -> list["Sealed"]:
    """Each table's value for x's sign and for an e with 2ᵉ⁻¹ ≤ |x| ≤ 2ᵉ. Where x is 0, it is 0."""
    bits, span = x.span.bits, x.span
    sizes = [(sign, k) for sign in (1, -1) for k in range(bits + 1)]
    rows, spans = [], []
    for table in tables:
        values = [
            Fraction(table(sign, k - span.fraction) if _may_be(span * sign, k) else 0)
            for sign, k in sizes
        ]
        unit = max(value.denominator for value in values)
        rows.append(row := [int(value * unit) for value in values])
        spans.append(Span(min(0, *row), max(0, *row), unit.bit_length() - 1))

    x = await x.maskable(widest := max(bits + 2, *(found.bits for found in spans)))
    # This step sends many values for each of x's, so it is worth the narrowest ring.
    ring = x.committee.ring_for(Span(0, (1 << widest) - 1))
    protocols, weights = x.committee.protocols(ring), ring.from_integers(rows)

    async def step(shares: Residues) -> Residues:
        return ring.matmul(weights, await _leading(protocols, ring.reduce(2 * shares), bits + 2))

    found = await protocols.by_members(step, x.shares[: len(ring)], 2 * bits + 4, (len(rows),))
    plain = replace(x, ring=ring, doubled=False, recipe=None)
    return [replace(plain, span=span, shares=found[:, k]) for k, span in enumerate(spans)]


def _may_be(span: Span, bits: int) -> bool:
    return span.low <= 1 << bits and 1 << bits <= 2 * span.high


async def _leading(protocols: Protocols, shares: Residues, bits: int) -> Residues:
    """For even numbers in two's complement, a 1 at the highest bit that differs from the sign.

    The rows for positive numbers come first, and then those for negative ones.
    """
    ring = protocols.ring
    above, equal, difference = await protocols.masked_bits(shares, bits)
    borrows = (await _running(protocols, np.stack([above, equal], axis=1), carries=True))[:, 0]
    difference[:, 1:] -= borrows[:, :-1]
    ones = ring.reduce(difference + 2 * borrows)[:, ::-1]
    runs = await _running(protocols, np.stack([1 - ones, ones], axis=1), carries=False)
    ends = ring.reduce(runs[:, :, :-1] - runs[:, :, 1:])[:, :, ::-1]
    return ends.reshape(len(ring), 2 * bits - 2, shares.shape[1])


async def _running(protocols: Protocols, pair: Residues, *, carries: bool) -> Residues:
    """Running products down the rows of both, by Sklansky's tree.

    If it `carries`, the first is instead a carry, which the second says whether to pass on.
    """
    ring, rows = protocols.ring, np.arange(pair.shape[2])
    for width in 1 << np.arange((len(rows) - 1).bit_length()):
        at = np.flatnonzero(rows & width)
        own, before = pair[:, :, at], pair[:, :, at // width * width - 1]
        both = await protocols.reshare(ring.multiply(own[:, 1:] if carries else own, before))
        if carries:
            both[:, 0] = ring.reduce(both[:, 0] + own[:, 0])
        pair[:, :, at] = both
    return pair
