"""A checked expression: its type, and the steps that work it out on a frame's rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from peer.arrays import Flags, Floats
from peer.net.dictionary import ColumnType, Kind
from peer.store.frames import Frame
from peer.text import listed, spelt

BOOLEAN = ColumnType("boolean", low=0, high=1, whole=True)
_KINDS: dict[Kind, str] = {"boolean": "true or false", "time": "a time of day"}

Compute: TypeAlias = Callable[..., Any]  # from arrays of one length to another, of numbers or flags
Role: TypeAlias = Literal["arithmetic", "choice", "other"]


class Constant(NamedTuple):
    kind: Kind
    value: float | str  # text is a category with one level

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return f"the text {self.value[:40]!r}"
        if math.isnan(self.value):
            return "NA"
        if self.kind == "boolean":
            return "TRUE" if self.value else "FALSE"
        return f"the number {spelt(self.value)}" if self.kind == "number" else f"a {self.kind}"


NA = Constant("boolean", math.nan)


class _Step(NamedTuple):
    compute: Compute  # with no operands, it takes the frame
    operands: int
    role: Role = "other"


@dataclass(frozen=True)
class Typed:
    type: ColumnType
    steps: tuple[_Step, ...]  # for a stack, so that a long sum needs no deep recursion
    constant: Constant | None = None  # if it is the same in every row
    name: str = "a value"  # for errors

    def __str__(self) -> str:
        kind = _KINDS.get(self.type.kind, f"a {self.type.kind}")
        return str(self.constant or f"{self.name} ({kind})")

    @property
    def text(self) -> str | None:
        value = self.constant and self.constant.value
        return value if isinstance(value, str) else None

    @property
    def is_na(self) -> bool:
        return self.constant is not None and self.constant.value != self.constant.value

    def values(self, frame: Frame) -> Floats:
        """One for each row. A plain column's are the frame's own array."""
        stack: list[Floats] = []
        for step in self.steps:
            stack.append(computed(step.compute, *_popped(stack, step) or [frame]))
        return stack[0]

    def undefined(self, frame: Frame) -> Flags:
        """The rows that are infinite, or NaN by arithmetic and not for want of a value."""
        stack: list[tuple[Floats, Flags]] = []
        for step in self.steps:
            operands = _popped(stack, step)
            values = computed(step.compute, *[cells for cells, _ in operands] or [frame])
            if step.role == "choice":
                (test, failed), (_, yes), (_, no) = operands
                failed = failed | ((test == 1) & yes) | ((test == 0) & no)
            else:
                failed = np.full(len(frame), step.role == "arithmetic")
                for _, earlier in operands:
                    failed |= earlier
                for cells, earlier in operands:
                    failed &= earlier | ~np.isnan(cells)
            stack.append((values, failed & np.isnan(values)))
        values, failed = stack[0]
        return failed | np.isinf(values)


def _popped(stack: list[Any], step: _Step) -> list[Any]:
    return [stack.pop() for _ in range(step.operands)][::-1]


def computed(compute: Compute, *operands: Floats | Frame) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(compute(*operands), np.float64)


def of_column(name: str, typed: ColumnType) -> Typed:
    return Typed(typed, (_Step(lambda frame: frame.columns[name], 0),), name=repr(name[:40]))


def of_constant(constant: Constant) -> Typed:
    kind, value = constant
    if isinstance(value, str):
        typed, cell = ColumnType(kind, (value,)), 0.0
    elif kind == "boolean":
        typed, cell = BOOLEAN, value
    elif math.isfinite(value):
        typed, cell = spanning(kind, np.array([value])), value
    else:
        typed, cell = ColumnType(kind), value
    return Typed(typed, (_Step(lambda frame: np.full(len(frame), cell), 0),), constant)


def applied(typed: ColumnType, compute: Compute, *operands: Typed, role: Role = "other") -> Typed:
    """What is constant is worked out at once, so that it can be a break or be in a list."""
    steps = sum((operand.steps for operand in operands), ())
    found = Typed(typed, (*steps, _Step(compute, len(operands), role)))
    if typed.kind != "category" and all(operand.constant for operand in operands):
        value = float(found.values(Frame(np.ones(1, np.int64), {}, {}))[0])
        if not math.isnan(value):
            return of_constant(Constant(typed.kind, value))
    return found


def spanning(kind: Kind, values: Floats) -> ColumnType:
    """The type that has just those values, which are finite."""
    distinct = tuple((np.unique(values) + 0.0).tolist())
    if kind != "number":
        return ColumnType(kind, low=distinct[0], high=distinct[-1])
    whole = bool((values == np.floor(values)).all())
    return ColumnType(kind, (), distinct, distinct[0], distinct[-1], whole)


def looked_up(typed: ColumnType, category: Typed, table: Sequence[float]) -> Typed:
    """Each level's entry in the table."""
    cells = np.array([*table, math.nan])
    return applied(typed, lambda x: cells[np.nan_to_num(x, nan=-1).astype(np.int64)], category)


def nearest(name: str, known: Sequence[str]) -> str:
    """What to write in place of a name that is not known."""
    by_case = {other.casefold(): other for other in known}
    close = [by_case[other] for other in get_close_matches(name[:100].casefold(), by_case)]
    names = [repr(other[:40]) for other in close or known]
    if close:
        return f"The nearest {'are' if close[1:] else 'is'} {listed(names)}"
    return f"Choose from {listed(names, most=8)}" if names else "There is none"
