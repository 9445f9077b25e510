"""What a job would have drawn or laid out of its result. The page does the drawing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from peer.arrays import Floats


@dataclass(frozen=True)
class Chart:
    """A mark for each label. NaN is a value that was withheld."""

    title: str
    labels: Sequence[str]
    values: Floats
    bounds: tuple[Floats, Floats] | None = None  # of each value's interval
    bars: bool = True  # or else points


@dataclass(frozen=True)
class Forest:
    """Estimates with their 95% intervals."""

    name: str  # in its file's name
    axis: str  # such as "odds ratio"
    labels: Sequence[str]
    values: Floats
    low: Floats
    high: Floats
    ratios: bool  # if so the axis is logarithmic, and no effect is 1


@dataclass(frozen=True)
class Curve:
    """Shares from 0 to 1, with their 95% intervals. NaN is withheld."""

    label: str
    x: Floats
    y: Floats
    low: Floats
    high: Floats
    at_risk: Floats | None = None  # for a table under the axis


@dataclass(frozen=True)
class Curves:
    name: str  # in its file's name
    x_axis: str
    y_axis: str
    curves: Sequence[Curve]
    note: str = ""  # such as a test's p value
    # Calibration has points about the diagonal. Survival starts from 1 at time 0.
    diagonal: bool = False


Figure: TypeAlias = Chart | Forest | Curves


@dataclass(frozen=True)
class Layout:
    """A result as a journal would set it, in place of its plain table. The first column is text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    indented: Sequence[bool]  # for each row
    notes: Sequence[str] = ()
