"""--formula and --where. What is parsed must mean the same when it is written out again."""

import re

import numpy as np

from peer.catalogue import JOBS
from peer.errors import InputError
from peer.job_settings import make_query
from peer.readers.sheets import Categories
from peer.readers.typed_frames import Frame
from peer.stats import filters
from peer.stats.glm.formulas import parse_formula, term_name
from peer.stats.tokens import LONGEST

WORDS = [*"~+-*:^()[],<>=`'\"", "**", "!=", "<=", "C(", "I(", "Q(", "log(", "np.log(", "offset("]
WORDS += ["Treatment(", "reference=", " and ", " or ", "not ", " in ", " is ", "missing", "True"]
WORDS += [
    "1e308",
    "1e-320",
    "1e999",
    "1.0000001",
    "e\u0301",
    "\u0661",
    "'15/06/2021'",
    "(" * 10,
    "(a+b+x+g)^5",
]
_FRAME = Frame(
    np.arange(4) + 1,
    {"x": "number", "y": "number", "b": "boolean", "g": "category", "e": "empty"},
    {
        "x": np.array([-1, 0, 1e300, np.nan]),
        "y": np.array([1, np.nan, 2, 3]),
        "b": np.array([0, 1, np.nan, 1]),
        "g": Categories(np.array([0, -1, 1, 0]), ["a", "2021-06-15"]),
        "e": np.full(4, np.nan),
    },
)


def seeds():
    texts = [
        "y ~ x * g - 1 + offset(log(x + 1))",
        "I(y > 1) ~ 0 + (x + b + C(g, Treatment(reference='a')))^2 - x:b",
        "np.log(y) ~ x^2 + I(x ** 0.5) + Q('a b'):`c d` + C(x, Treatment(-1)) + I(g == 'a')",
        "y ~ x^1.000001 + I(x ** 2.5e-1) + log(x - -1.5) + I(x >= -2) + log(`y` +  1e3)",
        "x > -1.5e3 and not (g in ('a', \"b\") or b) and y is not missing",
        "1 <= `x` or x != y or g >= '2021-06-15' or e not in [1, true,]",
    ]
    return [text.encode() for text in texts]


def _written(found):
    match found:
        case filters.Joined(_, [only]):
            return _written(only)
        case filters.Joined(word, parts):
            return f" {word} ".join(f"({_written(part)})" for part in parts)
        case filters.Not(inner):
            return f"not ({_written(inner)})"
        case filters.Missing(column):
            return f"`{column}` is missing"
        case filters.Flag(name) | filters.Column(name):
            return f"`{name}`"
        case filters.Comparison(column, sign, other):
            return f"`{column}` {sign} {_written(other)}"
        case str():
            return f'"{found}"' if "'" in found else f"'{found}'"
    return repr(found)


def _filter(text):
    found = make_query(JOBS["glm"], {"formula": "y ~ 1", "where": text}).filter
    # The brackets that are added count towards the limits.
    if len(again := _written(found)) <= LONGEST // 2 and again.count("(") < 10:
        assert _written(filters.parse_filter(again)) == again
    if {*found.columns()} <= _FRAME.kinds.keys():
        assert {*found.truth(_FRAME).tolist()} <= {0, 0.5, 1}


def _formula(text):
    query = make_query(JOBS["glm"], {"formula": text})
    found = parse_formula(text)
    assert len({*map(frozenset, found.terms)}) == len(found.terms)
    factors = [found.response, *found.factors(), *found.offsets]
    # A coefficient is known by its name, which for a plain column has lost its backticks.
    if all(re.fullmatch(r"[a-z]+", name) for name in found.columns()):
        for factor in factors:
            assert parse_formula(f"{factor.name} ~ 1").response == factor
        terms = [term_name(term) if term else "1" for term in found.terms]
        if len(again := f"{found.response.name} ~ 0 + {' + '.join(terms)}") <= LONGEST:
            assert parse_formula(again).terms == found.terms
    if {*found.columns()} <= _FRAME.kinds.keys():
        query.check_kinds(_FRAME.kinds)
        for factor in factors:
            if factor.test or not factor.is_category(_FRAME.kinds):
                assert factor.values(_FRAME).shape == (len(_FRAME),)


def check(data):
    # As Python decodes a command's arguments.
    text = data.decode(errors="surrogateescape")
    for parse in (_formula, _filter):
        try:
            parse(text)
        except InputError as error:
            assert str(error).isprintable()
            # pydantic would pass off any ValueError of Python's as one of ours.
            assert not str(error).startswith("--") or re.match(
                r"--\w+ (has|ends|is nested|cannot have|would compare|should be a valid str)",
                str(error),
            ), error
