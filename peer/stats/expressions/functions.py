"""The functions that an expression may call, and how their arguments are matched."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from peer.net.dictionary import MOST_LEVELS
from peer.stats.expressions import arithmetic, choices, conditions, moments
from peer.stats.expressions.arithmetic import exactly, number, roughly
from peer.stats.expressions.programs import Constant, Typed, nearest
from peer.text import listed

# A list, such as c(1, 2), is no column. It goes only after `in`, or into cut().
Operand: TypeAlias = Typed | list[Constant]
_Named: TypeAlias = Sequence[tuple[str | None, Operand]]

_WHOLE_COLUMN = "would be one figure for a whole column, which is not offered. Write the number"
_AS_TERM = "It goes only around a whole term of a formula"
_SPLINES = "It is not offered. For a natural spline, write ns(x, knots = c(50, 60, 70))"
_INSTEAD = {
    **dict.fromkeys(("mean", "median", "sum", "sd", "var", "quantile"), f"It {_WHOLE_COLUMN}"),
    **dict.fromkeys(
        ("scale", "center", "standardize"),
        "It rests on the whole column, which is not offered. Give the numbers: I((age - 60) / 10)",
    ),
    **dict.fromkeys(("C", "factor", "as.factor", "relevel", "ns"), _AS_TERM),
    **dict.fromkeys(("bs", "cr", "rcs", "pspline", "s", "te"), _SPLINES),
    **dict.fromkeys(("Surv", "cbind"), "It can only be a formula's whole response"),
    **dict.fromkeys(
        ("offset", "strata"), "It can only be added to a formula, outside any brackets"
    ),
    "cluster": "It is not offered in a formula. Give --errors cluster:C",
    "frailty": "Frailties are not offered. Use strata(), or --errors cluster:C",
    "tt": "It is not offered. Split the rows in time, and use Surv(start, stop, event)",
    "poly": "Orthogonal polynomials are not offered. Write x + I(x^2)",
}


@dataclass(frozen=True)
class _Signature:
    """R's names for the arguments, in R's order. The first few are needed."""

    function: Callable[..., Operand]
    names: tuple[str, ...] = ("x",)
    needed: int = 1

    def __call__(self, name: str, given: _Named) -> Operand:
        found = _keywords(name, given, self.names)
        free = [key for key in self.names if key not in found]
        unnamed = [operand for key, operand in given if key is None]
        found.update(zip(free, unnamed, strict=False))
        if len(unnamed) > len(free) or not found.keys() >= {*self.names[: self.needed]}:
            raise ValueError(
                f"has too {'many' if len(unnamed) > len(free) else 'few'} arguments in {name}(), "
                f"which takes {listed(self.names)}"
            )
        shaped = {
            key: constants(operand) if key in ("breaks", "labels") else single(operand)
            for key, operand in found.items()
        }
        return self.function(*map(shaped.get, self.names))


def _keywords(name: str, given: _Named, known: Sequence[str] | None) -> dict[str, Operand]:
    found: dict[str, Operand] = {}
    for key, operand in given:
        if key in found:
            raise ValueError(f"has {key[:40]!r} twice in {name}(). Drop one")
        if key is not None and known is not None and key not in known:
            raise ValueError(
                f"has {key[:40]!r} = in {name}(), which takes {listed(known or ['no names'])}. "
                "To compare, write =="
            )
        if key is not None:
            found[key] = operand
    return found


def single(operand: Operand) -> Typed:
    if isinstance(operand, list):
        raise ValueError("has a list where it needs one value. To match any of it, write %in%")
    return operand


def constants(operand: Operand) -> list[Constant]:
    if isinstance(operand, list):
        return operand
    if operand.constant is None:
        raise ValueError(f"has {operand} where it needs a fixed value. Text goes in quotes")
    return [operand.constant]


def _combined(name: str, given: _Named) -> list[Constant]:
    _keywords(name, given, ())
    found: list[Constant] = []
    for _, operand in given:
        found += constants(operand)
        _check_length(len(found))
    return found


def _check_length(length: float) -> None:
    if not 1 <= length <= MOST_LEVELS:
        raise ValueError(f"has a list that is empty, or has over {MOST_LEVELS:,} values")


def sequence(first: Typed, last: Typed, by: Typed | None = None) -> list[Constant]:
    start, end = _fixed(first), _fixed(last)
    step = _fixed(by) if by else math.copysign(1, end - start)
    # R's allowance for a last value that is just missed.
    _check_length(length := ((end - start) / step + 1e-10) // 1 + 1 if step else 0)
    values = start + step * np.arange(int(length))
    if by:
        values = (np.minimum if step > 0 else np.maximum)(values, end)
    return [Constant("number", value) for value in values.tolist()]


def _fixed(operand: Typed) -> float:
    if not math.isfinite(value := float(constants(number(operand))[0].value)):
        raise ValueError(f"has {operand} in a sequence. Put it beside that, as in c(1:3, Inf)")
    return value


def _extreme(highest: bool, name: str, given: _Named) -> Typed:
    na_rm = _keywords(name, given, ("na.rm",)).get("na.rm")
    operands = [single(operand) for key, operand in given if key is None]
    if len(operands) < 2:
        raise ValueError(f"has {name}() with no second argument. That {_WHOLE_COLUMN}")
    return choices.extreme(highest, operands, None if na_rm is None else single(na_rm))


def _recode(name: str, given: _Named) -> Typed:
    changes = _keywords(name, given, None)
    if not changes or given[0][0] is not None or len(changes) < len(given) - 1:
        raise ValueError("has a recode() that is not written as recode(x, 'old' = 'new')")
    new = {old: constants(single(operand))[0] for old, operand in changes.items()}
    return choices.recode(single(given[0][1]), new)


FUNCTIONS: dict[str, Callable[[str, _Named], Operand]] = {
    "I": _Signature(lambda x: x),
    "-": _Signature(arithmetic.negative),
    "+": _Signature(arithmetic.positive),
    "!": _Signature(conditions.negation),
    "is.na": _Signature(conditions.is_missing),
    "log": _Signature(arithmetic.logarithm, ("x", "base")),
    "np.log": _Signature(arithmetic.logarithm),
    "log2": _Signature(lambda x: roughly(np.log2, number(x))),
    "log10": _Signature(lambda x: roughly(np.log10, number(x))),
    "log1p": _Signature(lambda x: roughly(np.log1p, number(x))),
    "exp": _Signature(lambda x: roughly(np.exp, number(x))),
    "sqrt": _Signature(lambda x: exactly(np.sqrt, number(x))),
    "abs": _Signature(arithmetic.absolute),
    "floor": _Signature(lambda x: exactly(np.floor, number(x), whole=True)),
    "ceiling": _Signature(lambda x: exactly(np.ceil, number(x), whole=True)),
    "round": _Signature(arithmetic.rounded, ("x", "digits")),
    "as.numeric": _Signature(arithmetic.positive),
    "as.integer": _Signature(arithmetic.as_integer),
    **dict.fromkeys(("min", "pmin"), partial(_extreme, False)),
    **dict.fromkeys(("max", "pmax"), partial(_extreme, True)),
    "ifelse": _Signature(choices.ifelse, ("test", "yes", "no"), 3),
    "cut": _Signature(
        choices.cut, ("x", "breaks", "labels", "include.lowest", "right", "dig.lab"), 2
    ),
    "recode": _recode,
    "as.Date": _Signature(moments.as_date),
    "difftime": _Signature(moments.difftime, ("time1", "time2", "units"), 2),
    "year": _Signature(moments.year),
    "month": _Signature(moments.month),
    "c": _combined,
    "seq": _Signature(sequence, ("from", "to", "by"), 2),
}


def instead_of(name: str) -> str:
    """What to write for a function that is not among them."""
    known = [function for function in (*FUNCTIONS, "site") if function[0].isalpha()]
    return _INSTEAD.get(name) or f"No such function is offered. {nearest(name, known)}"
