"""Shamir's secret sharing of whole vectors. Helper k, counted from 0, holds the value at k + 1."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from math import prod

import numpy as np

from peer.crypto import field
from peer.crypto.field import Elements, LinearMap, P
from peer.crypto.streams import random_bytes

# Shorter vectors are quicker to interpolate by a matrix product, which takes fewer calls.
LONG = 1024


class InconsistentShares(ValueError):
    """The shares do not lie on one polynomial of the agreed degree."""


def split(secrets: Elements, threshold: int, helpers: int) -> Elements:
    """Return shape (helpers, n, 2): any `threshold` rows give `secrets`, and fewer say nothing."""
    shares = np.empty((helpers, len(secrets), 2), "<u8")
    for start in range(0, len(secrets), field.PIECE):
        piece = secrets[start : start + field.PIECE]
        # Random forward differences at 0 make a polynomial as uniform as random coefficients do,
        # and each share then follows from the last by additions alone.
        random = np.frombuffer(random_bytes(piece.nbytes * (threshold - 1)), np.uint64)
        lows, highs = random.reshape(2, threshold - 1, len(piece))
        low, high = [piece[:, 0].copy(), *lows.copy()], [piece[:, 1].copy(), *highs >> 1]
        for share in shares[:, start : start + field.PIECE]:
            for order in range(threshold - 1):
                field.add_words(low[order], high[order], low[order + 1], high[order + 1])
            share[:, 0], share[:, 1] = low[0], high[0]
    return shares


def fit(secrets: Elements, given: Mapping[int, Elements], helpers: int) -> list[Elements]:
    """Every helper's share, where T − 1 of them are `given`, and must be uniform and secret.

    It is quickest if those are the first.
    """
    known = {0: secrets} | {holder + 1: share for holder, share in given.items()}
    first = range(len(known))
    if missing := tuple(x for x in first if x not in known):
        found = _evaluation(tuple(known), missing)(list(known.values()))
        known.update(zip(missing, found, strict=True))
    values = [known[x] for x in first]
    return [*values[1:], *_extend(values, helpers + 1 - len(values))]


def combine(
    shares: Elements | Sequence[Elements], holders: Sequence[int], threshold: int
) -> Elements:
    """Interpolate at zero from the shares of `holders`, and check any beyond `threshold`."""
    if len(holders) < threshold:
        raise ValueError("too few shares")
    points, spare = tuple(holder + 1 for holder in holders), len(holders) - threshold
    # From the last shares, find the value at zero and what the others should be.
    if len(shares[0]) >= LONG and points == tuple(range(1, len(points) + 1)):
        found = _extend(list(shares[spare:])[::-1], spare + 1)[::-1]
    else:
        found = list(_evaluation(points[spare:], (0, *points[:spare]))(shares[spare:]))
    if not all(map(field.equal, found[1:], shares[:spare])):
        raise InconsistentShares
    return found[0]


def _extend(values: Sequence[Elements], count: int) -> list[Elements]:
    """Go on from a polynomial's values at T points in a row, by differences."""
    result = [np.empty(values[0].shape, "<u8") for _ in range(count)]
    for start in range(0, len(values[0]), field.PIECE):
        at = slice(start, start + field.PIECE)
        table = [field.to_words(value[at]) for value in values]
        # This leaves the last value at the end, and before it its differences of rising order.
        for settled in range(1, len(table)):
            for higher, lower in pairwise(table[: len(table) + 1 - settled]):
                field.subtract_words(*higher, *lower)
        for value in result:
            for higher, lower in pairwise(table):
                field.add_words(*lower, *higher)
            value[at, 0], value[at, 1] = table[-1]
    return result


@lru_cache(maxsize=256)
def _evaluation(known: tuple[int, ...], wanted: tuple[int, ...]) -> LinearMap:
    return LinearMap([lagrange(known, at) for at in wanted])


@lru_cache(maxsize=256)
def interpolation_rows(holders: tuple[int, ...], threshold: int) -> list[list[int]]:
    """Row 0 gives the secret. Each later row gives a spare share's distance from the polynomial."""
    points = [holder + 1 for holder in holders]
    basis, spare = points[:threshold], points[threshold:]
    return [lagrange(basis, at) + [-(x == at) for x in spare] for at in [0, *spare]]


@lru_cache(maxsize=1024)
def sharing_rows(free: tuple[int, ...], helpers: int) -> list[list[int]]:
    """Each helper's share, as a multiple of the secret and of the shares of those in `free`."""
    points = [0, *(holder + 1 for holder in free)]
    return [lagrange(points, at) for at in range(1, helpers + 1)]


def lagrange(points: Sequence[int], at: int, prime: int = P) -> list[int]:
    return [
        prod(at - y for y in points if y != x)
        * pow(prod(x - y for y in points if y != x), -1, prime)
        % prime
        for x in points
    ]
