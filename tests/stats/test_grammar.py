"""Formulas against patsy, and filters against SQLite. Any other text is a clear error."""

import sqlite3

import numpy as np
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peer.catalogue import JOBS
from peer.errors import InputError
from peer.job_settings import make_query
from peer.stats.filters import parse_filter
from peer.stats.glm.coding import design_columns
from peer.stats.glm.formulas import parse_formula
from tests.support.statistics import changed, clinic, plan_of, unevenly

LEVELS = {"ward": ["east", "north", "west"], "sex": ["f", "m"], "stage": ["1", "2", "3"]}
TERMS = st.recursive(
    st.sampled_from(["ward", "sex", "C(stage)", "age", "dose"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*:"), inner),
        st.builds("({} + {})".format, inner, inner),
        st.builds("(age + sex + {}) ** 2".format, st.sampled_from(["ward", "dose"])),
    ),
    max_leaves=6,
)
CONDITIONS = st.recursive(
    st.one_of(
        st.builds(
            "{} {} {}".format,
            st.sampled_from(["age", "stage", "`dose`"]),
            st.sampled_from(["<", "<=", "=", "==", "!=", ">", ">="]),
            st.sampled_from(["2", "55.5", "-1e1", "dose"]),
        ),
        st.sampled_from(
            [
                *("smoker", "smoker == false", "40 < age", "ward >= 'north'", "sex != 'f'"),
                *("ward in ('east', 'south')", "stage not in (1, 3)"),
                *("age is missing", "ward is not missing"),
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
WORDS = [*"~+-*:^()[],<>=01`'\" .", "**", "age", "ward", "y", "C(", "I(", "Q(", "log(", "offset("]
WORDS += ["Treatment(", "and", "or", "not", "in", "is", "missing", "true", "1e999", "'a'", "2"]
ANY_TEXT = st.one_of(
    st.text(),
    st.lists(st.sampled_from(WORDS)).map(" ".join),
    st.builds(
        lambda text, at, word: text[:at] + word + text[at + 1 :],
        st.one_of(TERMS, CONDITIONS),
        st.integers(0, 40),
        st.sampled_from(WORDS),
    ),
)


@pytest.fixture(scope="module")
def gappy():
    table = changed(changed(clinic(), "age", range(9), np.nan), "ward", range(5, 20), None)
    columns = ["age,dose,stage,smoker,ward,sex"]
    frame = plan_of("describe", [table[:1], table[:2], table], columns=columns).parts[3].frame
    database = sqlite3.connect(":memory:")
    table.to_sql("t", database)
    yield frame, database
    database.close()


@settings(max_examples=150)
@given(TERMS, st.sampled_from(["", " - 1", " + 0"]))
def test_columns_are_coded_named_and_ordered_as_in_patsy(terms, intercept):
    theirs = patsy.ModelDesc.from_formula(terms + intercept)
    if not theirs.rhs_termlist:
        with pytest.raises(ValueError, match="has no term"):
            parse_formula(f"days ~ {terms}{intercept}")
        return
    formula = parse_formula(f"days ~ {terms}{intercept}")
    levels = {
        factor: LEVELS[factor.column] for factor in formula.factors() if factor.column in LEVELS
    }
    expected = patsy.dmatrix(theirs, clinic()).design_info.column_names
    assert [column.name for column in design_columns(formula.terms, levels)] == expected


@settings(max_examples=150)
@given(text=CONDITIONS)
def test_a_filter_keeps_the_rows_that_sql_does(gappy, text):
    frame, database = gappy
    query = f"select `index` from t where {text.replace('missing', 'null')}"
    expected = sorted(row for (row,) in database.execute(query))
    assert np.flatnonzero(parse_filter(text).truth(frame) == 1).tolist() == expected


@settings(max_examples=500)
@given(text=ANY_TEXT, start=st.sampled_from(["", "days ~ "]))
def test_any_text_gives_a_result_or_a_clear_error(gappy, text, start):
    frame, _ = gappy
    for flag, asked in [
        ("formula", {"formula": start + text}),
        ("where", {"formula": "dose ~ 1", "where": text}),
    ]:
        try:
            query = make_query(JOBS["glm"], asked)
        except InputError as error:
            assert str(error).startswith(f"--{flag} ") and str(error).isprintable()
            continue
        assert query.used()
        if query.filter and {*query.used()} <= frame.kinds.keys():
            try:
                assert query.filter.truth(frame).shape == (len(frame),)
            except InputError as error:
                assert "has the column" in str(error)


@pytest.mark.parametrize(
    "code",
    [
        "__import__('pathlib').Path('{}').touch()",
        "I(open('{}', 'w'))",
        "C(open('{}', 'w'))",
        "np.save('{}', age)",
        "age.to_csv('{}')",
        "[open('{}', 'w') for x in 'a']",
        "(lambda: open('{}', 'w'))()",
    ],
)
def test_python_is_refused_and_never_run(tmp_path, code):
    code = code.format(tmp_path / "ran")
    for flags in ({"formula": f"days ~ age + {code}"}, {"formula": "days ~ age", "where": code}):
        with pytest.raises(InputError, match=r"^--(formula|where) .* character \d+"):
            plan_of("glm", unevenly(clinic()), **flags)
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_formula, "y ~ " + "(" * 1000 + "x" + ")" * 1000, "nested over 20 deep"),
        (parse_filter, "not " * 900 + "x", "nested over 20 deep"),
        (parse_filter, "x or " * 900 + "x", "over 4,000 characters"),
        (parse_formula, "y ~ " + "*".join(f"x{k}" for k in range(99)), "over 200 terms"),
        (parse_formula, "y ~ x ^ 1e9", "a power that is not"),
        (parse_formula, "y ~ x + y", "on both sides"),
        (parse_formula, "y ~ (x)^2", "order of interactions"),
        (parse_filter, "a > 1 & b", "Write and"),
        (parse_filter, "'a b' > 1", "backticks"),
        (parse_filter, "1 < a < 2", "character 7"),
    ],
    ids=range(10),
)
def test_limits_and_likely_mistakes(parse, text, message):
    with pytest.raises(ValueError, match=message):
        parse(text)


def test_a_factors_name_keeps_its_whole_number():
    formula = parse_formula("y ~ x^1.0000001 + x^1.0000002 + x^2 + log(x + -1) + log(x - -2)")
    assert [factor.name for factor in formula.factors()] == [
        *("I(x ** 1.0000001)", "I(x ** 1.0000002)", "I(x ** 2)", "log(x + -1)", "log(x - -2)")
    ]
