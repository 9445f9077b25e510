"""A small table, and random expressions over it that carry their own plain evaluator."""

import math
import operator
import random
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from peer.net.dictionary import DAY, SITE, ColumnType
from peer.stats.expressions.parsing import parse
from peer.stats.expressions.typed import check
from peer.store.frames import Frame

NAN, INF = math.nan, math.inf
TYPES = {
    "x": ColumnType("number"),
    "w": ColumnType("number", low=-2.5, high=40),
    "age": ColumnType("number", low=18, high=110, whole=True),
    "k": ColumnType("number", low=-3, high=4, whole=True),
    "n": ColumnType("number", low=0, whole=True),
    "dose": ColumnType("number", values=(0, 0.5, 2)),
    "b": ColumnType("boolean", low=0, high=1, whole=True),
    "ward": ColumnType("category", ("west", "east", "north")),
    "home": ColumnType("category", ("east", "south", "west")),
    "stage": ColumnType("category", ("3", "1", "2"), (3, 1, 2)),
    "came": ColumnType("date", low=18262 * DAY, high=19357 * DAY),  # 2020 to 2022
    "left": ColumnType("date"),
    "seen": ColumnType("datetime"),
    "clock": ColumnType("time"),
    "patient": ColumnType("id"),
    SITE: ColumnType.of_sites([1, 2, 5]),
}
CELLS = {
    "x": [0, -1, 1, 2.5, -0.5, 0.15, 2.675, 1e6, -7, 0.285, 1250],
    "w": [-2.5, 40, 0, 0.1, 18.5, 1, 25, -1],
    "age": [18, 110, 40, 65, 41, 64, 90],
    "k": [-3, 4, 0, 1, 2, -1],
    "n": [0, 1, 7, 1000, 12],
    "dose": [0, 0.5, 2],
    "b": [0, 1],
    **{name: [0, 1, 2] for name in ("ward", "home", "stage", "patient", SITE)},
    "came": [day * DAY for day in (18262, 19357, 18793, 18809, 18321)],
    "left": [day * DAY for day in (-1, 18793, 18800, 19000, 20000)],
    "seen": [18793 * DAY, 18793.5 * DAY, 18809 * DAY - 1, -3600],
    "clock": [0, 34200, 86399],
}


def table(height):
    """Each column has all its cells and a missing one, as often as fit, in an order of its own."""
    source, columns = random.Random(1), {}
    for name, cells in CELLS.items():
        column = [[*cells, NAN][k % (len(cells) + 1)] for k in range(height)]
        columns[name] = np.array(sorted(column, key=lambda _: source.random()), float)
        columns[name].flags.writeable = False
    return Frame(np.arange(height) + 1, TYPES, columns)


def typed(text):
    return check(parse(text), TYPES)


def shown(found, frame):
    """Its values with levels by name, dates in days, and None for a missing one."""
    unit = DAY if found.type.kind == "date" else 1
    return [
        None if cell != cell else found.type.levels[int(cell)] if found.type.levels else cell / unit
        for cell in found.values(frame).tolist()
    ]


def assert_within_type(found, frame):
    own, values = found.type, found.values(frame)
    assert values.shape == (len(frame),) and values.dtype == np.float64
    values = values[~np.isnan(values)]
    if own.kind == "category":
        assert {*values} <= {*range(len(own.levels))} and len({*own.levels}) == len(own.levels)
        return
    assert own.low <= own.high and ((own.low <= values) & (values <= own.high)).all()
    assert not own.whole or (values == np.floor(values)).all()
    assert [*own.values] == sorted({*own.values})
    assert not own.countable() or {*values} <= {*own.countable()}
    assert own.kind != "boolean" or {*values} <= {0, 1}


class Sample(NamedTuple):
    text: str
    value: object  # a function of a row, in which None is missing


def _known(function):
    def value(*cells):
        found = None if None in cells else function(*cells)
        return None if found != found else found

    return value


def _finite(function):
    return lambda x: function(x) if math.isfinite(x) else x


def _divide(x, y):
    return x / y if y else x * math.copysign(INF, y)


def _signed(function):
    return _finite(lambda x: math.copysign(function(x), x))


def _month(day):
    return datetime.fromtimestamp(day * DAY, UTC).month


def _band(x):
    return "low" if 0 < x <= 2 else "high" if x > 2 else None


_COMPARISONS = {"<": "lt", "<=": "le", "==": "eq", "!=": "ne", ">": "gt", ">=": "ge"}
# For each kind of result: how it is written, the kinds of its operands, and what it is.
RULES = {
    "number": [
        ("({} + {})", "number number", _known(operator.add)),
        ("({} - {})", "number number", _known(operator.sub)),
        ("({} * {})", "number number", _known(operator.mul)),
        ("({} / ({} + 0))", "number number", _known(lambda x, y: _divide(x, y + 0))),
        ("({} %% 3)", "number", _known(lambda x: x % 3)),
        ("({} %/% 2)", "number", _known(_finite(lambda x: x // 2))),
        ("(-{})", "number", _known(operator.neg)),
        ("({} + 0)", "boolean", _known(float)),
        ("abs({})", "number", _known(abs)),
        ("sqrt({})", "number", _known(lambda x: math.sqrt(x) if x >= 0 else None)),
        ("floor({})", "number", _known(_signed(math.floor))),
        ("ceiling({})", "number", _known(_signed(math.ceil))),
        ("round({})", "number", _known(_signed(lambda x: Decimal(x).to_integral_value()))),
        ("pmin({}, {})", "number number", _known(min)),
        ("pmax({}, {})", "number number", _known(max)),
        ("ifelse({}, {}, {})", "test number number", lambda c, x, y: {1: x, 0: y}.get(c)),
        ("ifelse({}, NA, {})", "test number", lambda c, x: {0: x}.get(c)),
        ("as.numeric({} - {})", "date date", _known(operator.sub)),
        ("month({})", "date", _known(_month)),
    ],
    "boolean": [
        *(
            (f"({{}} {sign} {{}})", f"{kind} {kind}", _known(getattr(operator, name)))
            for sign, name in _COMPARISONS.items()
            for kind in ("number", "date")
        ),
        ("({} == {})", "text text", _known(operator.eq)),
        ("({} & {})", "boolean boolean", lambda p, q: 0 if 0 in (p, q) else p and q),
        ("({} | {})", "boolean boolean", lambda p, q: 1 if 1 in (p, q) else _known(max)(p, q)),
        ("(!{})", "boolean", _known(operator.not_)),
        ("({} %in% c(0, 2, -1))", "number", lambda x: x in (0, 2, -1)),
        ("is.na({})", "number", lambda x: x is None),
        ("is.na({})", "text", lambda x: x is None),
    ],
    "test": [("({} != {})", "test boolean", _known(operator.ne))],  # never a constant
    "date": [("({} + 30)", "date", _known(lambda day: day + 30))],
    "text": [
        ("ifelse({}, {}, 'other')", "test text", lambda c, x: {1: x, 0: "other"}.get(c)),
        ("cut({}, c(0, 2, Inf), labels = c('low', 'high'))", "number", _known(_band)),
    ],
}
# These depend on the last bit, so only their types are checked.
INEXACT = [
    *((f"{name}({{}})", "number", None) for name in ("log", "log2", "log10", "log1p", "exp")),
    *((f"({{}} {sign} {{}})", "number number", None) for sign in ("^", "^", "%%", "%/%", "/")),
    *((f"({{}} ^ {power})", "number", None) for power in (2, 3, -1, -2, 0.5, 0)),
    *((f"round({{}}, {digits})", "number", None) for digits in (1, 2, -1)),
    ("as.integer({})", "number", None),
    ("log({}, {})", "number number", None),
    ("pmax({}, {}, na.rm = TRUE)", "number number", None),
    ("pmin({}, {}, na.rm = TRUE)", "number number", None),
    ("year({} + round({} + k))", "date number", None),
    ("recode({} + k, `1` = 500, `0` = NA)", "number", None),
]
_LEAVES = {
    "number": ["x", "w", "age", "k", "k", "n", "dose", 0.0, 1.0, 2.0, 0.5, 10.0],
    "boolean": ["b"],
    "test": ["b"],
    "date": ["came", "left"],
    "text": ["ward", "home"],
}


def sample(source, kind, depth, rules=RULES):
    if depth == 0 or source.random() < 0.15:
        leaf = source.choice(_LEAVES[kind])
        return Sample(str(leaf).removesuffix(".0"), lambda row: row.get(leaf, leaf))
    form, kinds, function = source.choice(rules[kind])
    parts = [sample(source, own, depth - 1, rules) for own in kinds.split()]
    return Sample(
        form.format(*(part.text for part in parts)),
        lambda row: function(*(part.value(row) for part in parts)),
    )
