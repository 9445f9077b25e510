"""Shamir's secret sharing of whole vectors. Helper k, counted from 0, holds the value at k + 1."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

import numpy as np

from peer.crypto import field
from peer.crypto.field import Elements, LinearMap, P


class InconsistentShares(ValueError):
    """The shares do not lie on one polynomial of the agreed degree."""


def split(secrets: Elements, threshold: int, helpers: int) -> Elements:
    """Return shape (helpers, n, 2): any `threshold` rows give `secrets`, and fewer say nothing."""
    coefficients = field.random((threshold - 1) * len(secrets))
    polynomials = np.concatenate([secrets, coefficients]).reshape(threshold, len(secrets), 2)
    return _evaluation(threshold, helpers)(polynomials)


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
def _evaluation(threshold: int, helpers: int) -> LinearMap:
    return LinearMap([[pow(x, k, P) for k in range(threshold)] for x in range(1, helpers + 1)])


@lru_cache(maxsize=256)
def _interpolation(holders: tuple[int, ...], threshold: int) -> LinearMap:
    """Row 0 gives the secret. Each later row gives a spare share's distance from the polynomial."""
    points = [holder + 1 for holder in holders]
    basis, spare = points[:threshold], points[threshold:]
    return LinearMap(
        [_lagrange(basis, at) + [-(x == at) for x in spare] for at in [0, *spare]],
    )


def _lagrange(points: Sequence[int], at: int) -> list[int]:
    return [
        prod(at - y for y in points if y != x)
        * pow(prod(x - y for y in points if y != x), -1, P)
        % P
        for x in points
    ]
