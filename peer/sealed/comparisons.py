"""Comparing sealed numbers, exactly, and choosing by the result. Nothing is opened."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from peer.sealed.shared import Fault, Shared
from peer.sealed.spans import Span

if TYPE_CHECKING:
    from peer.sealed.array import Operand, Sealed


async def floor(x: "Sealed", bits: int) -> "Sealed":
    """The whole number that is left of x when it loses its last `bits`."""
    if not bits:
        return x
    x = await x.maskable(bits)
    protocols = x.committee.protocols(x.ring)
    shares = await protocols.by_members(partial(protocols.floor, bits=bits), x.shares, bits)
    span = Span(x.span.low >> bits, x.span.high >> bits)
    return replace(x, span=span, shares=shares, recipe=None)


async def is_negative(x: "Sealed") -> "Sealed":
    return -await floor(x, x.span.bits)


def just_below(x: "Sealed") -> "Sealed":
    """The whole number of x's steps, less 1: it is negative where x ≤ 0."""
    return x.derived(Span(x.span.low, x.span.high), lambda _, a: a) - 1


async def is_zero(x: "Sealed", wanted: bool) -> "Sealed":
    differs = (await is_negative(x[None].joined(-x[None]))).sum(axis=0).assuming((0, 1))
    return 1 - differs if wanted else differs


async def where(condition: "Operand", yes: "Operand", no: "Operand") -> "Sealed":
    """`yes` where the `condition` is 1, and `no` where it is 0. One of the three must be sealed."""
    sealed: list[Any] = [x for x in (condition, yes, no) if isinstance(x, Shared)]
    if not sealed:
        raise TypeError("`where` takes a sealed array. For public ones, use NumPy's.")
    (flags,), (a, b) = sealed[0].alike(condition), sealed[0].alike(yes, no)
    if flags.span | Span(0, 1) != Span(0, 1):
        raise ValueError("a condition must be 0 or 1, as the result of a comparison is")
    change = await (flags * unrounded(a - b))
    chosen: Sealed = (b + change).derived(a.span | b.span, lambda _, shares: shares)
    return replace(chosen, precision=max(x.precision for x in sealed))


async def within(x: "Sealed", least: float, greatest: float) -> "Sealed":
    """A value outside is replaced, or it could outgrow a later step's masks."""
    if not least <= greatest:
        raise ValueError("give the least value first, and then the greatest")
    beyond = await is_negative((x - least)[None].joined((greatest - x)[None]))
    outside = beyond.sum(axis=0).assuming((0, 1))
    inside = (await where(outside, least, x)).assuming((least, greatest))
    return unless(outside, f"a value is not within {least:g} and {greatest:g}", inside)


def unless(flags: "Sealed", what: str, result: "Sealed") -> "Sealed":
    """The `result`, which cannot be opened if any flag is 1."""
    return replace(result, faults=(*result.faults, Fault(what, replace(flags.sum(), faults=()))))


def unrounded(x: "Sealed") -> "Sealed":
    """The same, for a product that must keep all its bits."""
    return replace(x, precision=max(x.precision, x.span.fraction))
