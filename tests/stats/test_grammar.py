"""Formulas against patsy. Any other text is a clear error."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peer.stats.expressions.parsing import parse
from peer.stats.models.coding import design_columns
from peer.stats.models.formulas import parse_formula
from tests.fuzz import formulas as target
from tests.stats.expressions.samples import TYPES, table

FRAME = table(60)
LEVELS = {"ward": ["east", "north", "west"], "sex": ["f", "m"], "C(stage)": ["1", "2", "3"]}
DATA = pd.DataFrame(
    {
        "ward": LEVELS["ward"] * 2,
        "sex": LEVELS["sex"] * 3,
        "stage": [1, 2, 3] * 2,
        **dict.fromkeys(("age", "dose"), np.arange(6.0)),
    }
)
TERMS = st.recursive(
    st.sampled_from([*LEVELS, "age", "dose"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*:"), inner),
        st.builds("({} + {})".format, inner, inner),
        st.builds("(age + sex + {}) ** 2".format, st.sampled_from(["ward", "dose"])),
    ),
    max_leaves=6,
)
ANY_TEXT = st.one_of(
    st.text(),
    st.lists(st.sampled_from(target.WORDS)).map(" ".join),
    st.builds(
        lambda text, at, word: text[:at] + word + text[at + 1 :],
        st.sampled_from(target.TEXTS),
        st.integers(0, 80),
        st.sampled_from(target.WORDS),
    ),
)


def names(text):
    formula = parse_formula(text)
    codings = {factor: factor.check(TYPES) for factor in formula.factors()}
    levels = {factor: coding.levels for factor, coding in codings.items() if coding.levels}
    return [column.name for column in design_columns(formula.terms, levels)]


@settings(max_examples=150)
@given(TERMS, st.sampled_from(["", " - 1", " + 0"]))
def test_columns_are_named_and_ordered_as_in_patsy(terms, intercept):
    theirs = patsy.ModelDesc.from_formula(terms + intercept)
    try:
        formula = parse_formula(f"days ~ {terms}{intercept}")
    except ValueError as error:
        assert "No term is left" in str(error) or not theirs.rhs_termlist
        return
    levels = {factor: LEVELS[factor.name] for factor in formula.factors() if factor.name in LEVELS}
    ours = [column.name for column in design_columns(formula.terms, levels)]
    expected = patsy.dmatrix(theirs, DATA).design_info.column_names
    # R's coding, which is followed, can differ only if some term lacks a margin.
    sets = {*map(frozenset, formula.terms), frozenset()}
    lacks_margin = any(term - {factor} not in sets for term in sets for factor in term)
    assert ours == expected or (lacks_margin and (len(ours) < len(expected) or "**" in terms))


@pytest.mark.parametrize(
    "text",
    [
        *("log( x+-1 )", "log(x- -2)", "I(x**1.0000001)", "I(-x*(k-1)/2>=1e3)", "np.log(Q('x'))"),
        *("C(ward,Treatment(reference = 'east'))", "C(k,Treatment(-1))", "I(x>0 and not b)"),
        *('I((ward=="east")|b)', "round(x,digits=-1)"),
    ],
)
def test_a_factor_is_spaced_as_in_patsy(text):
    (factor,) = parse_formula(f"y ~ {text}").factors()
    assert factor.name == patsy.EvalFactor(text).name()


@pytest.mark.parametrize(
    ("side", "expected"),
    [
        ("x:w + x:ward", "x:w; x:ward[T.east]; x:ward[T.north]"),
        ("`x` + x + x:x + I(x^2) + I(x ** 2.0) + x:I(x)", "x; I(x ** 2); x:I(x)"),
        ("(x > 0) + b", "(x > 0)[T.True]; b[T.True]"),
        ("site()", "site()[T.2]; site()[T.5]"),
        ("factor(dose)", "factor(dose)[T.0.5]; factor(dose)[T.2]"),
        ("C(b, Treatment(TRUE))", "C(b, Treatment(TRUE))[T.False]"),
        ("as.factor(year(came) %% 2)", "as.factor(year(came) %% 2)[T.1]"),
        ("relevel(factor(b + 1), ref = '2')", "relevel(factor(b + 1), ref='2')[T.1]"),
        ("cut(age, c(0,40,Inf))", "cut(age, c(0, 40, Inf))[T.(40,Inf]]"),
    ],
)
def test_the_columns_of_a_formula(side, expected):
    assert names(f"n ~ {side}") == ["Intercept", *expected.split("; ")]


def test_an_offset_counts_once_and_a_dropped_term_is_still_mentioned():
    formula = parse_formula("n / k > 1 ~ x + offset(log(w)) + age - age + offset(log( w ))")
    assert [factor.name for factor in formula.offsets] == ["log(w)"]
    assert [factor.name for factor in formula.factors()] == ["x"]
    assert [factor.name for factor in formula.mentioned] == ["n / k > 1", "x", "log(w)", "age"]
    assert [*formula.columns()] == ["n", "k", "x", "w", "age"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(x)", lambda x, k: x <= 0),
        ("I(log(x) + k)", lambda x, k: (x <= 0) & (k == k)),
        ("I(x / k)", lambda x, k: (x == x) & (k == 0)),
        ("I(sqrt(x) > 1)", lambda x, k: x < 0),
        ("ifelse(k > 0, log(x), NA)", lambda x, k: (k > 0) & (x <= 0)),
        ("ifelse(x > 0, log(x), NA)", lambda x, k: x > np.inf),
        ("sqrt(ifelse(x < 0, NA, x))", lambda x, k: x > np.inf),
        ("cut(x, 0:1)", lambda x, k: x > np.inf),
    ],
)
def test_a_row_is_undefined_by_arithmetic_and_not_by_a_missing_value(text, expected):
    (factor,) = parse_formula(f"n ~ {text}").factors()
    found = factor.undefined(factor.check(TYPES), FRAME)
    assert found.tolist() == expected(FRAME.columns["x"], FRAME.columns["k"]).tolist()


@settings(max_examples=500)
@given(text=ANY_TEXT, start=st.sampled_from(["", "n ~ "]))
def test_any_text_gives_a_result_or_a_clear_error(text, start):
    target.check((start + text).encode())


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
    for read, text in ((parse_formula, f"days ~ age + {code}"), (parse, code)):
        with pytest.raises(ValueError, match=r"character \d+"):
            read(text)
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n ~ " + "(" * 1000 + "x" + ")" * 1000, "nested over 20 deep"),
        ("n ~ " + "C(" * 1000 + "x" + ")" * 1000, "nested over 20 deep"),
        ("n ~ " + "*".join(f"x{k}" for k in range(99)), "over 200 terms"),
        *((f"n ~ {side}", "write I(a^2)") for side in ("x^2", "x ** 0.5", "(x)^2", "log(x)^2")),
        ("n ~ (x + k)^9", "order of interactions"),
        ("n ~ x + n", "on both sides"),
        ("n ~ 0", "has no term"),
        ("n ~ (x - x) * k", "No term is left"),
        ("n ~ 2 * x", "arithmetic in I()"),
        ("n ~ x:-k", "go in I()"),
        ("n ~ 'x'", "backticks"),
        ("n ~ x > 0", "I(a > 0)"),
        ("n ~ offset(x):k", "no interactions"),
        ("n ~ x - offset(k)", "only be added"),
        ("cbind(k) ~ x", "the form cbind(successes, failures)"),
        ("n ~ cbind(k, x)", "whole response"),
        ("Surv(n, b) ~ x:strata(ward)", "only be added"),
        ("n ~ ns(x, knots = c(1, 1), Boundary.knots = c(0, 2))", "must differ, between 0 and 2"),
        ("n ~ ns(ward, c(1, 2))", "a spline needs a number"),
        ("n ~ ns(age, knots = 'a')", "Knots are numbers"),
        ("n ~ ns(age)", "Give the knots"),
        *(
            (text, "not offered")
            for text in (
                *("n ~ ns(x, 3)", "n ~ poly(x, 2)", "n ~ (x + k | ward)"),
                *("n ~ .", "n ~ ward / b", "n ~ b %in% ward", "n ~ ns(x, df = 3)", "n ~ bs(x)"),
                *("n ~ (1 | ward) + (1 | home)", "n ~ (1 | ward / home)", "n ~ (0 + x | ward)"),
                *(f"Surv(n, b) ~ {term}(x)" for term in ("tt", "frailty", "cluster", "pspline")),
                "Surv(n, b, type = 'left') ~ x",
            )
        ),
        ("n ~ C(age / 7 + x)", "`values`"),
        ("n ~ came", "difference in days"),
        ("n ~ C(patient)", "never a variable"),
        ("n ~ C(ward, Treatment('East'))", "no level of 'ward'. The nearest are 'east'"),
        ("n ~ C(ward, Sum)", "No other contrasts"),
        ("n ~ relevel(stage, ref = 2)", "a level in quotes"),
        ("n ~ factor(k, levels = 1:2)", "relevel("),
    ],
    ids=lambda text: text[:30],
)
def test_limits_and_likely_mistakes(text, message):
    with pytest.raises(ValueError) as caught:
        names(text)
    assert message in str(caught.value)
