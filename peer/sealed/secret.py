"""A sealed matrix, and all that can be done to one without a message."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from peer.crypto.residues import Residues, Ring


@dataclass
class Secret:
    """Fixed-point numbers. Every peer has one of these, and only a member's holds anything."""

    ring: Ring
    shares: Residues
    fraction: int  # the bits after the point
    doubled: bool = False  # whether its polynomials have twice the degree, as a product's do

    @classmethod
    def joined(cls, parts: Sequence[Self], axis: int) -> Self:
        fraction = max(part.fraction for part in parts)
        shares = np.concatenate([part.widened(fraction).shares for part in parts], axis + 1)
        return cls(parts[0].ring, shares, fraction, any(part.doubled for part in parts))

    @property
    def shape(self) -> tuple[int, int]:
        return self.shares.shape[1], self.shares.shape[2]

    @property
    def T(self) -> Self:
        return self._with(self.shares.transpose(0, 2, 1))

    def __getitem__(self, at: tuple[slice, slice]) -> Self:
        return self._with(self.shares[:, at[0], at[1]])

    def __add__(self, other: Self) -> Self:
        fraction = max(self.fraction, other.fraction)
        shares = self.ring.reduce(self.widened(fraction).shares + other.widened(fraction).shares)
        return type(self)(self.ring, shares, fraction, self.doubled or other.doubled)

    def __neg__(self) -> Self:
        return self._with(-self.shares)

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __mul__(self, public: float) -> Self:
        """Exactly, so give a number with few bits after the point."""
        numerator, denominator = public.as_integer_ratio()
        return self._times(numerator, self.fraction + denominator.bit_length() - 1)

    def times(self, integers: Any) -> Self:
        """Entry by entry, with a public matrix of whole numbers, and with broadcasting."""
        return self._with(self.ring.multiply(self.shares, self.ring.from_integers(integers)))

    def reshaped(self, height: int, width: int) -> Self:
        return self._with(self.shares.reshape(len(self.ring), height, width))

    def row_sums(self) -> Self:
        return self.T.column_sums().T

    def widened(self, fraction: int) -> Self:
        """The same values, with more bits after the point."""
        extra = fraction - self.fraction
        return self._times(1 << extra, fraction) if extra else self

    def diagonal(self) -> Self:
        """As a row."""
        return self._with(self.shares.diagonal(axis1=1, axis2=2)[:, None].copy())

    def column_sums(self) -> Self:
        return self._with(self.ring.reduce(self.shares.sum(axis=1, keepdims=True, dtype=np.int64)))

    def _times(self, integer: int, fraction: int) -> Self:
        shares = self.shares
        if integer != 1:
            shares = self.ring.multiply(shares, self.ring.from_integers([[integer]]))
        return dataclasses.replace(self, shares=shares, fraction=fraction)

    def _with(self, shares: Residues) -> Self:
        return dataclasses.replace(self, shares=shares)
