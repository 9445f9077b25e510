"""R's own answers, which `ask_r` recorded."""

import json
import math
import re

import numpy as np
import pytest

from peer.stats.models.coding import design_columns
from peer.stats.models.formulas import parse_formula
from tests.stats.expressions.ask_r import ANSWERS, FRAME
from tests.stats.expressions.samples import assert_within_type, shown, typed

PAIRS = dict(map(json.loads, ANSWERS.read_text().splitlines()))
LEVELS = {"a": "123", "b": "12", "g": "12"}
_SOURCE = np.random.default_rng(0)
ROWS = {name: _SOURCE.integers(1, len(levels) + 1, 400) for name, levels in LEVELS.items()}
ROWS |= {name: _SOURCE.normal(size=400) for name in "xz"}


def assert_same_values(text, answer):
    found, (kind, levels, cells) = typed(text), answer
    assert (found.type.kind, [*found.type.levels]) == (kind, levels)
    assert shown(found, FRAME) == [
        pytest.approx(cell, rel=1e-14, abs=0) if isinstance(cell, float) else cell for cell in cells
    ]
    assert_within_type(found, FRAME)


@pytest.mark.parametrize("text", [text for text in PAIRS if "~" not in text])
def test_an_expression_means_what_it_does_in_r(text):
    assert_same_values(text, PAIRS[text])


def _parts(name):
    """Either's name for a column, as its factors with their levels."""
    return frozenset(re.findall(r"\b([abgxz])(?:\[(?:T\.)?)?(\d?)", name))


def _rank(columns):
    cells = [
        math.prod((ROWS[f] == int(k) if k else ROWS[f] for f, k in parts), start=np.ones(400))
        for parts in columns
    ]
    return np.linalg.matrix_rank(np.array(cells))


def assert_same_design(text, names):
    formula = parse_formula(text)
    levels = {factor: LEVELS[factor.name] for factor in formula.factors() if factor.name in LEVELS}
    ours = [_parts(column.name) for column in design_columns(formula.terms, levels)]
    theirs = [*map(_parts, names)]
    assert len(ours) == _rank(ours) == _rank(theirs) == _rank(ours + theirs)
    assert len(theirs) > len(ours) or {*ours} == {*theirs}


@pytest.mark.parametrize("text", [text for text in PAIRS if "~" in text])
def test_a_design_spans_what_rs_does_and_is_rs_unless_that_is_singular(text):
    try:
        assert_same_design(text, PAIRS[text])
    except ValueError as error:
        assert re.search("[Nn]o term|R would read a\\^2", str(error))
