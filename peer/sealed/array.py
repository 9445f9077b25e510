"""A sealed array, as a job sees it: numbers with operators, and no shares, degrees or rings."""

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, Self, TypeAlias, overload

import numpy as np
import trio
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.typing import NDArray

from peer.arrays import Floats
from peer.crypto.residues import Residues, Ring
from peer.sealed import comparisons, functions
from peer.sealed.awaited import Awaited
from peer.sealed.shared import Recipe, Shared, aligned, factors, matmul, multiply
from peer.sealed.spans import Bound, Room, Span, encode, numbers, places, places_of

Public: TypeAlias = float | NDArray[Any] | Sequence[float]
Operand: TypeAlias = "Sealed | Public"

# What is rounded keeps at least this much, even if it was worked out from whole numbers.
RESOLUTION = 2.0**-48
# Noise below a double's digits, and noise that numbers of about 1 do not feel.
_DOUBLE, FAINT = 2.0**-54, 2.0**-100
# A product with more multiplications than this leaves the event loop free.
LONG = 2**28


class Sealed(Shared):
    """An array of numbers that no one can read. peersum makes these.

    It has NumPy's shapes, indexing and broadcasting. A product or quotient of two sealed arrays,
    and any comparison, takes messages and must be awaited. Every peer must take the same steps in
    the same order, with the same public numbers.
    """

    __array_ufunc__ = None  # so that NumPy leaves `array + sealed` to us

    @property
    def bound(self) -> float:
        """No entry is larger in size. It follows from public facts alone."""
        return float(self.span.most / 2**self.span.fraction)

    @property
    def resolution(self) -> float:
        """The step that its products are rounded to."""
        return 2.0**-self.precision

    # With no message

    def __getitem__(self, index: Any) -> Self:
        at = (*(index if isinstance(index, tuple) else (index,)), slice(None))
        self.committee.note_public(*at)

        def step(_: Ring, a: Residues) -> Residues:
            # Index arrays may bring their axes to the front, so the primes' goes last.
            a = a.transpose(*range(1, a.ndim), 0)[at]
            return a.transpose(-1, *range(a.ndim - 1))

        return self.derived(self.span, step)

    def __len__(self) -> int:
        return len(np.broadcast_to(0, self.shape))

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    @property
    def T(self) -> Self:
        return self.derived(self.span, lambda _, a: a.transpose(0, *range(a.ndim - 1, 0, -1)))

    def reshape(self, *shape: Any) -> Self:
        shape = np.broadcast_to(0, self.shape).reshape(*shape).shape
        return self.derived(self.span, lambda _, a: a.reshape(len(a), *shape))

    def diagonal(self) -> Self:
        return self.derived(self.span, lambda _, a: a.diagonal(axis1=1, axis2=2).copy())

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Self:
        every = range(len(self.shape))
        axes = tuple(
            k + 1 for k in normalize_axis_tuple(every if axis is None else axis, len(every))
        )
        span = self.span * math.prod(self.shares.shape[k] for k in axes)
        return self.derived(span, lambda ring, a: ring.reduce(a.sum(axes)))

    def cumsum(self, axis: int = 0, *, reverse: bool = False) -> Self:
        """Running sums along an axis. In `reverse`, each runs from its own place to the end."""
        k = normalize_axis_index(axis, len(self.shape)) + 1
        span, turned = self.span | self.span * self.shares.shape[k], (k,) * reverse
        return self.derived(
            span, lambda ring, a: ring.reduce(np.flip(np.flip(a, turned).cumsum(k), turned))
        )

    def __neg__(self) -> Self:
        return self.derived(self.span * -1, lambda _, a: -a)

    def __add__(self, other: Operand) -> Self:
        return self._combined(other, np.add, 1)

    __radd__ = __add__

    def __sub__(self, other: Operand) -> Self:
        return self._combined(other, np.subtract, -1)

    def __rsub__(self, other: Public) -> Self:
        return -self + other

    def __rmul__(self, other: Public) -> Self:
        if not isinstance(other, int | float) or not abs(other) < math.inf:
            return self.derived(self.span * (factor := self._factor(other)).span, multiply, factor)
        self.committee.note_public(other)
        whole, unit = other.as_integer_ratio()
        # Where there are bits to spare after the point, moving it is enough to double.
        spare = math.gcd(whole, 1 << max(self.span.fraction - self.precision, 0))
        whole, shift = whole // spare, unit.bit_length() - spare.bit_length()
        return self._scaled(whole, self.span * Span(whole, whole, shift))

    def __rmatmul__(self, other: Public) -> Self:
        left = self._factor(other)
        return left.derived(left.span * self.span * math.prod(left.shape[-1:]), matmul, self)

    # With messages, if both sides are sealed

    @overload
    def __mul__(self, other: "Sealed") -> Awaited[Self]: ...
    @overload
    def __mul__(self, other: Public) -> Self: ...
    def __mul__(self, other: Operand) -> Self | Awaited[Self]:
        return Awaited(self._times, other) if isinstance(other, Sealed) else self.__rmul__(other)

    @overload
    def __matmul__(self, other: "Sealed") -> Awaited[Self]: ...
    @overload
    def __matmul__(self, other: Public) -> Self: ...
    def __matmul__(self, other: Operand) -> Self | Awaited[Self]:
        if isinstance(other, Sealed):
            return Awaited(self._matmul, other)
        right = self._factor(other)
        return self.derived(self.span * right.span * math.prod(self.shape[-1:]), matmul, right)

    @overload
    def __truediv__(self, other: "Sealed") -> "Awaited[Sealed]": ...
    @overload
    def __truediv__(self, other: Public) -> Self: ...
    def __truediv__(self, other: Operand) -> "Self | Awaited[Sealed]":
        """Where a sealed divisor is exactly 0, so is the quotient."""
        if isinstance(other, Sealed):
            return Awaited(functions.divide, self, other)
        if not numbers(other).all():
            raise ZeroDivisionError("a sealed array was divided by a public 0")
        return self.__rmul__(1 / numbers(other)[()])

    # With messages

    def __rtruediv__(self, other: Public) -> "Awaited[Sealed]":
        return Awaited(functions.divide, self._factor(other), self)

    def __lt__(self, other: Operand) -> "Awaited[Sealed]":
        return Awaited(comparisons.is_negative, self - other)

    def __gt__(self, other: Operand) -> "Awaited[Sealed]":
        return Awaited(comparisons.is_negative, -(self - other))

    def __le__(self, other: Operand) -> "Awaited[Sealed]":
        return Awaited(comparisons.is_negative, comparisons.just_below(self - other))

    def __ge__(self, other: Operand) -> "Awaited[Sealed]":
        return Awaited(comparisons.is_negative, comparisons.just_below(-(self - other)))

    def __eq__(self, other: Operand) -> "Awaited[Sealed]":  # type: ignore[override]
        return Awaited(comparisons.is_zero, self - other, True)

    def __ne__(self, other: Operand) -> "Awaited[Sealed]":  # type: ignore[override]
        return Awaited(comparisons.is_zero, self - other, False)

    async def floor(self) -> "Sealed":
        """Round down to whole numbers, exactly."""
        return await comparisons.floor(self, self.span.fraction)

    async def within(self, least: float, greatest: float) -> "Sealed":
        """The same values with that bound, which makes later steps quicker.

        If one is outside it, opening anything that is worked out from them is an error.
        """
        return await comparisons.within(self, least, greatest)

    async def sqrt(self) -> "Sealed":
        """Of a negative number it is such an error too, unless that is within rounding of 0."""
        return await functions.sqrt(self)

    async def log(self) -> "Sealed":
        """The natural logarithm. Of 0 or less it is such an error too."""
        return await functions.log(self)

    async def open(self, resolution: float | None = None) -> Floats:
        """Every peer learns the values, blurred by noise of that size, or else of its own step.

        Whole numbers are exact, unless a resolution is given.
        """
        self.committee.note_public(resolution or 0)
        await self.committee.check_agreement()
        if resolution is None and not self.span.fraction:
            return await self.committee.open_to_all(self)
        size = self.resolution if resolution is None else resolution
        return await self.committee.open_to_all(await self.blurred(size))

    # For peersum's own methods

    def assuming(self, bound: Bound) -> Self:
        """The same values, with a bound that analysis gives. Nothing checks it, unlike `within`."""
        return self._scaled(1, Span.of(bound, self.span.fraction))

    async def rounded(self, resolution: float | None = None, room: Room | None = None) -> Self:
        """To within T steps. A product that is a factor more than once is best rounded first."""
        precision = self.precision if resolution is None else places(resolution)
        keeps = self.exact and resolution is None
        fraction = self.span.fraction if keeps else min(self.span.fraction, precision)
        span, committee = self.span.at(fraction, self.committee.threshold), self.committee
        exact = room.exact if room else self.exact
        if room or not (exact or committee.bits_for(span) <= self.ring.bits):
            ring = committee.ring_for(span, room)
        else:
            ring = self.ring
        moved = await self.as_factor(ring, fraction)
        return replace(moved, precision=max(precision, places(RESOLUTION)), exact=exact)

    def noisy(self, size: float) -> Self:
        """With normal noise of that standard deviation, down to its last bit."""
        fraction = max(self.span.fraction, 8 - math.frexp(size)[1])
        return self + self.committee.noise_like(self, size, 2.0**-fraction)

    async def blurred(self, size: float) -> Self:
        """Hide the digits beyond a double's, and below `size`: they would show the exact terms."""
        # So fine that the multiples of any value lie closer together than the noise is wide.
        fraction = max(self.span.bits - self.span.fraction + places(size), 64) + 4
        factor = comparisons.unrounded(
            self.committee.noise_like(self, _DOUBLE, 2.0**-fraction, mean=1)
        )
        return (await (self * factor)).noisy(size)

    def constant(self, public: Public) -> Self:
        """Public numbers, for a place that takes a sealed array like this one."""
        return self._constant(public, max(self.precision, self.span.fraction))

    def alike(self, *parts: Operand) -> list[Self]:
        """As sealed arrays, all with the same step."""
        sealed: list[Any] = [p if isinstance(p, Sealed) else self.constant(p) for p in parts]
        fraction = max(part.span.fraction for part in sealed)
        return [part._finer(fraction) for part in sealed]

    def joined(self, *others: Operand, axis: int = 0) -> Self:
        """NumPy's `concatenate`, with this array first."""
        first, *rest = parts = self.alike(self, *others)
        span = functools.reduce(operator.or_, (part.span for part in parts))
        k = normalize_axis_index(axis, len(self.shape)) + 1
        return first.derived(span, lambda _, *shares: np.concatenate(shares, k), *rest)

    def _combined(self, other: Operand, by: np.ufunc, sign: int) -> Self:
        a, b = self.alike(self, other)
        return a.derived(
            a.span + b.span * sign, lambda ring, *both: ring.reduce(by(*aligned(*both))), b
        )

    def _finer(self, fraction: int) -> Self:
        shift = fraction - self.span.fraction
        return self._scaled(1 << shift, self.span.at(fraction)) if shift else self

    def _scaled(self, whole: int, span: Span) -> Self:
        return self.derived(
            span, lambda ring, a: a if whole == 1 else multiply(ring, a, ring.from_integers(whole))
        )

    def _constant(self, public: Any, most: int) -> Self:
        """In this array's ring, with at most that many bits after the point."""
        values = numbers(public)
        ends = (values.min(), values.max()) if values.size else (0, 0)
        if not -math.inf < ends[0] <= ends[1] < math.inf:
            raise ValueError("sealed arithmetic takes only finite numbers")
        span = Span.of(ends, places_of(values, most))
        self.committee.note_public(values)

        def step(ring: Ring) -> Residues:
            return encode(ring, values, span.fraction)

        shares = step(self.committee.protocols(self.ring).held)
        return type(self)(
            self.committee, span, self.precision, self.ring, shares, recipe=Recipe(step)
        )

    def _factor(self, public: Any) -> Self:
        """Fine enough to cost a product none of its precision, and its largest entry no digit."""
        exponent = math.frexp(np.abs(numbers(public).ravel()).max(initial=0))[1]
        whole = self.span.bits - self.span.fraction
        return self._constant(public, max(self.precision + whole + 2, 53 - exponent, 0))

    async def _times(self, other: Self) -> Self:
        a, b = await factors(self, other, 1)
        return replace(a.derived(a.span * b.span, multiply, b), doubled=True)

    async def _matmul(self, other: Self) -> Self:
        a, b = await factors(self, other, terms := math.prod(self.shape[-1:]))
        derive = partial(a.derived, a.span * b.span * terms)
        if a.shares.size * b.shares.shape[-1] < LONG:
            return replace(derive(matmul, b), doubled=True)
        step = partial(matmul, pause=trio.from_thread.check_cancelled)
        return replace(await trio.to_thread.run_sync(derive, step, b), doubled=True)

    def __repr__(self) -> str:
        return f"<Sealed of shape {self.shape}>"

    def _unreadable(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "a sealed array cannot be read. Use `await array.open()`, or choose by it with `where`."
        )

    __bool__ = __float__ = __int__ = __index__ = __array__ = _unreadable
