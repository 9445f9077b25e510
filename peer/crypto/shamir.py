"""Shamir's secret sharing of whole vectors. Helper k, counted from 0, holds the value at k + 1."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

import numpy as np

from peer.crypto import field
from peer.crypto.field import Elements, LinearMap, P
from peer.crypto.streams import random_bytes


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


def combine(shares: Elements, holders: Sequence[int], threshold: int) -> Elements:
    """Interpolate at zero from the shares of `holders`, and check any beyond `threshold`."""
    if len(holders) < threshold:
        raise ValueError("too few shares")
    result = _interpolation(tuple(holders), threshold)(shares)
    if not field.all_zero(result[1:]):
        raise InconsistentShares
    secrets: Elements = result[0]
    return secrets


@lru_cache(maxsize=256)
def _interpolation(holders: tuple[int, ...], threshold: int) -> LinearMap:
    return LinearMap(interpolation_rows(holders, threshold))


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
