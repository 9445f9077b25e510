"""Where the values of one Paillier sum lie in its plaintexts.

With no weights, a message is packed end to end and the receiver only adds. With weights, each row
of a message has plaintexts of its own, so that the receiver can scale it and move it into place.
"""

import math
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from peer.arrays import Floats, Sparse
from peer.crypto import fixed, packing
from peer.errors import RangeError
from peer.schemes.base import Terms

C = TypeVar("C")

# A weighted slot holds a sign, a value's 62 whole bits and these two.
_FRACTION_BITS = 92
_WEIGHT_BITS = 100
# An exact sum of products would give its terms away to a receiver who knows the weights, as a
# knapsack does. Senders therefore add noise that is this much wider than any weight.
_NOISE_BITS = _WEIGHT_BITS + 16
# Beyond this, a row's weights would magnify that noise past 1e-13 of the scale.
_LARGEST_ROW_BITS = 33


@dataclass(frozen=True)
class Layout:
    modulus: int
    weighted: bool
    height: int
    columns: int
    width: int  # bits in a slot
    fraction: int  # bits of a value after the point
    chunk: int  # columns in a plaintext
    stack: int  # rows in a plaintext of the sum

    @classmethod
    def fit(cls, modulus: int, shape: tuple[int, int], *, weighted: bool) -> Self:
        height, columns = shape if weighted else (1, shape[0] * shape[1])
        fraction = _FRACTION_BITS if weighted else 64
        width = 63 + fraction + (_WEIGHT_BITS if weighted else 0)
        slots = packing.slots(modulus, width)
        chunk = max(1, min(columns, slots))
        return cls(modulus, weighted, height, columns, width, fraction, chunk, slots // chunk)

    @property
    def row_bits(self) -> int:
        return self.chunk * self.width

    @property
    def outputs(self) -> int:
        return math.ceil(self.height / self.stack) * self._chunks

    def inputs(self, terms: Terms, sender: int) -> int:
        """How many ciphertexts the receiver expects of `sender`."""
        if terms.weights is None:
            return self.outputs
        return self.outputs + terms.weights[sender].shape[1] * self._chunks

    def encode(self, message: Floats, degree: int) -> list[int]:
        """A sender's plaintexts: one to add to each output, then any that are to be weighted."""
        fixed.check_range(message, 1 if self.weighted else degree)
        rows = message.tolist() if self.weighted else [message.ravel().tolist()]
        packed = [
            packing.pack(
                [fixed.dithered(v, self.fraction) for v in row[at : at + self.chunk]], self.width
            )
            for row in rows
            for at in range(0, self.columns, self.chunk)
        ]
        return [self._noise() for _ in range(self.outputs)] + packed if self.weighted else packed

    def recipes(
        self, terms: Terms, ciphertexts: Mapping[int, Sequence[C]]
    ) -> Iterator[list[list[tuple[C, int]]]]:
        """For each output and each of its rows, the ciphertexts to add and their weights."""
        exponents = self._row_exponents(terms)
        for output, (rows, chunk) in enumerate(self._places()):
            recipe: list[list[tuple[C, int]]] = [[] for _ in rows]
            for sender, sent in ciphertexts.items():
                recipe[0].append((sent[output], 1))
                for row, into in zip(rows, recipe, strict=True):
                    if terms.weights is not None:
                        into += [
                            (
                                sent[self.outputs + source * self._chunks + chunk],
                                round(math.ldexp(weight, _WEIGHT_BITS - exponents[row])),
                            )
                            for source, weight in _entries(terms.weights[sender], row)
                        ]
            yield recipe

    def decode(self, plaintexts: Sequence[int], terms: Terms) -> Floats:
        """The sum, from the plaintext of each output. Raises ValueError if one is not a sum."""
        total = np.zeros((self.height, self._chunks, self.chunk))
        for plaintext, (rows, chunk) in zip(plaintexts, self._places(), strict=True):
            values = packing.unpack(plaintext, self.modulus, self.width, self.stack * self.chunk)
            table = np.array([float(value) for value in values]).reshape(self.stack, self.chunk)
            total[rows.start : rows.stop, chunk] = table[: len(rows)]
        shifts = np.array(self._row_exponents(terms), int) - self.weighted * _WEIGHT_BITS
        flat = total.reshape(self.height, self._chunks * self.chunk)[:, : self.columns]
        result: Floats = np.ldexp(flat, shifts[:, None] - self.fraction).reshape(terms.shape)
        return result * terms.scale

    @property
    def _chunks(self) -> int:
        return math.ceil(self.columns / self.chunk)

    def _places(self) -> Iterator[tuple[range, int]]:
        for first in range(0, self.height, self.stack):
            for chunk in range(self._chunks):
                yield range(first, min(first + self.stack, self.height)), chunk

    def _noise(self) -> int:
        half = 1 << _NOISE_BITS
        noise = [secrets.randbelow(2 * half) - half for _ in range(self.stack * self.chunk)]
        return packing.pack(noise, self.width)

    def _row_exponents(self, terms: Terms) -> list[int]:
        """A row's weights are scaled by a power of two, so that their total fills their bits."""
        sizes = np.zeros(self.height)
        for block in (terms.weights or {}).values():
            sizes += abs(block).sum(axis=1)
        exponents: list[int] = np.frexp(sizes)[1].tolist()
        if max(exponents, default=0) > _LARGEST_ROW_BITS:
            raise RangeError(
                "a row's weights would overflow the precision of a Paillier sum. "
                "Rescale the unknowns to be closer in size, or use --scheme shamir."
            )
        return exponents


def _entries(block: Sparse, row: int) -> Iterator[tuple[int, float]]:
    span = slice(block.indptr[row], block.indptr[row + 1])
    return zip(block.indices[span].tolist(), block.data[span].tolist(), strict=True)
