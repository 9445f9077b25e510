"""Random expressions against plain evaluators, and what R has no answer for."""

import random
import sqlite3

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peer.net.dictionary import SITE
from peer.stats.expressions.parsing import columns_of, parse
from peer.stats.expressions.typed import check_condition
from tests.stats.expressions.samples import (
    INEXACT,
    RULES,
    TYPES,
    assert_within_type,
    sample,
    shown,
    table,
    typed,
)

pytestmark = pytest.mark.filterwarnings("error")
FRAME = table(150)
COLUMNS = {name: shown(typed(name), FRAME) for name in TYPES if name != "patient"}
ROWS = [dict(zip(COLUMNS, cells, strict=True)) for cells in zip(*COLUMNS.values(), strict=True)]
CONDITIONS = st.recursive(
    st.one_of(
        st.builds(
            "{} {} {}".format,
            st.sampled_from(["age", "k", "`dose`", "-k * 2 + w"]),
            st.sampled_from(["<", "<=", "=", "==", "!=", ">", ">="]),
            st.sampled_from(["2", "55.5", "-1e1", "dose"]),
        ),
        st.sampled_from(
            [
                *("b", "b == false", "40 < age", "ward = home", "ward != 'east'"),
                *("ward in ('east', 'west')", "k not in (1, -3)", "k + 1 in (2)"),
                *("age is missing", "ward is not missing", "k + w is missing"),
            ]
        ),
    ),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner),
        st.builds("not {}".format, inner),
        st.builds("({})".format, inner),
    ),
    max_leaves=6,
)


@pytest.mark.parametrize("kind", RULES)
def test_all_rows_at_once_give_what_each_gives_alone(kind):
    source = random.Random(kind)
    for _ in range(150):
        text, value = sample(source, kind, 4)
        assert shown(typed(text), FRAME) == [value(row) for row in ROWS], text


def test_a_type_is_never_narrower_than_the_values():
    source, rules = random.Random(0), {**RULES, "number": RULES["number"] + INEXACT}
    for _ in range(1500):
        assert_within_type(typed(sample(source, "number", source.randint(1, 4), rules).text), FRAME)


@pytest.fixture(scope="module")
def database():
    names = ("age", "k", "dose", "w", "b", "ward", "home")
    database = sqlite3.connect(":memory:")
    database.execute(f"create table t ({', '.join(names)})")
    database.executemany(f"insert into t values (:{', :'.join(names)})", ROWS)
    yield database
    database.close()


@settings(max_examples=150)
@given(text=CONDITIONS)
def test_a_filter_is_true_false_or_unknown_as_in_sql(database, text):
    expected = [
        cell for (cell,) in database.execute(f"select {text} from t".replace("missing", "null"))
    ]
    assert shown(check_condition(parse(text), TYPES), FRAME) == expected


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("year(came)", "2020 2021 2022"),
        ("month(left) %/% 6", "0 1 2"),
        ("floor(age / 25)", "0 1 2 3 4"),
        ("n %% 3", "0 1 2"),
        ("pmin(n, 2)", "0 1 2"),
        ("k^2", "0 1 4 9 16"),
        ("dose * 2 + b", "0 1 2 4 5"),
        ("ifelse(b, NA, 7)", "7"),
        ("ifelse(b, ward, NA)", "west east north"),
        ("ifelse(b, ward, home)", "east north south west"),
        ("recode(ward, north = 'far', 'west' = 'far')", "far east"),
        ("recode(dose, `2` = 'high', .default = 'Low')", "high Low"),
        ("recode(stage, `1` = 10, .default = 0)", "0 10"),
        ("site()", "1 2 5"),
        ("log(dose + 1)", ""),
    ],
)
def test_few_values_are_known_as_levels(text, levels):
    assert typed(text).type.as_levels() == tuple(levels.split())


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("min(x, k)", "pmin(x, k)"),
        ("np.log(Q('x'))", "log(`x`)"),
        ("k in [1, 2,]", "k == 1 | k == 2"),
        ("k not in c(1:2)", "k != 1 & k != 2"),
        ("site() < 5", "site() in ('1', 2)"),
        ("b == True", "b"),
        ("recode(ward, east = 'a', .default = 'b')", "ifelse(ward == 'east', 'a', 'b')"),
        ("recode(ward, east = NA)", "ifelse(ward == 'east', NA, ward)"),
        ("recode(k, `-1` = NA, '2' = 9)", "ifelse(k == -1, NA, ifelse(k == 2, 9, k))"),
        ("recode(ward, east = TRUE, .default = FALSE)", "ward == 'east'"),
        ("recode(dose, `0` = 'a', `0.5` = 'a', `2` = 'b')", "ifelse(dose < 2, 'a', 'b')"),
        ("came == '01JUL2021'", "came == '2021-07-01'"),
        ("came == '1 July 2021'", "came == '2021/7/1 00:00'"),
        ("seen == '2021-06-15T14:00:00+02:00'", "seen == '2021-6-15 12:00 UTC'"),
        ("clock == '9:30'", "(clock - '00:00') * 24 == 9.5"),
        ("seen - '2021-06-15 12:00'", "difftime(seen, '2021-06-15', units = 'days') - 0.5"),
        (
            "ifelse(b, came, '2021-06-15') - came",
            "ifelse(b, 0, '2021-06-15' - came) + (came - came)",
        ),
        ("ifelse(b, 'e\u0301', 'a') == '\xe9'", "b"),
    ],
)
def test_two_ways_to_write_one_thing(text, same):
    ours, theirs = shown(typed(text), FRAME), shown(typed(same), FRAME)
    assert len({*ours}) > 2
    assert ours == [pytest.approx(cell) if isinstance(cell, float) else cell for cell in theirs]


def test_a_constant_has_a_value_for_each_row_even_of_none():
    assert typed("1 + 2").values(FRAME).tolist() == [3] * len(FRAME)
    assert typed("cut(x, 0:1) == '(0,1]'").values(FRAME[np.zeros(len(FRAME), bool)]).shape == (0,)


def test_columns_are_listed_once_and_in_order():
    expression = parse("ifelse(test = b, x, k) > x and site() != 2")
    assert columns_of(expression) == ["b", "x", "k", SITE]
    assert {expression} == {parse("(ifelse(test=`b`,x,k)>x & site()!=2L)")}
