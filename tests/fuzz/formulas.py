"""Formulas and expressions. Values lie within their types, and a name reads back as its factor."""

import re

from peer.stats.expressions.parsing import parse
from peer.stats.expressions.tokens import LONGEST
from peer.stats.expressions.typed import check as check_types
from peer.stats.models.formulas import parse_formula, term_name
from tests.stats.expressions.samples import TYPES, assert_within_type, table

WORDS = [*"~+-*/:^()[],<>=`'\"&|!.\\", "**", "!=", "<=", "%%", "%/%", "%in%", *TYPES]
WORDS += ["C(", "I(", "Q(", "log(", "np.log(", "offset(", "factor(", "relevel(", "Treatment("]
WORDS += ["c(", "seq(", "cut(", "ifelse(", "recode(", "round(", "pmax(", "year(", "as.Date("]
WORDS += ["reference=", ".default=", "labels=", " and ", " or ", "not ", " in ", " is ", "missing"]
WORDS += ["True", "NA", "Inf", "0", "1", "5L", "1e308", "1e-320", "1e999", "1.0000001", "'east'"]
WORDS += ["e\u0301", "\u0661", "''", "'15/06/2021'", "'2021-06-15'", "(" * 10, "(x+b+k+ward)^5"]
WORDS += ["Surv(", "cbind(", "strata(", "(1|", "ns(", "knots=", "Boundary.knots="]
TEXTS = [
    "n ~ x * ward - 1 + offset(log(x + 1)) + cut(age, c(0, 40, Inf), right = FALSE)",
    "n > 1 ~ 0 + (x + b + C(ward, Treatment(reference='east')))^2 - x:b + (k > 0):site()",
    "np.log(n) ~ I(x ** 0.5) + Q('k'):`w` + C(k, Treatment(-1)) + relevel(factor(dose), '2')",
    "Surv(w, n, b) ~ ns(age, knots = c(40, 60), Boundary.knots = c(0, 99)):b + strata(ward, k > 0)",
    "cbind(n, k) ~ ns(age, seq(30, 60, 15)) + (1 | patient)",
    "x > -1.5e3 and not (ward in ('east', \"west\") or b) and n is not missing",
    "1 <= `x` | !stage %in% 1:2 & came >= '2021-06-15' or k not in [1, true,]",
    "round(-k^2 %/% dose, 1) + pmax(left - came, w %% 3, na.rm = TRUE) / log(n, 2)",
    "ifelse(clock < '9:30', recode(ward, east = 'e', .default = NA), cut(w, seq(0, 9, 3)))",
    "recode(year(as.Date(seen) + n), `2021` = 1) * difftime(seen, '1JUL2021', units = 'days')",
]
_FRAME = table(24)


def seeds():
    return [text.encode() for text in TEXTS]


def _expression(text):
    found = parse(text)
    assert {found} == {parse(text)}
    assert_within_type(check_types(found, TYPES), _FRAME)


def _formula(text):
    found = parse_formula(text)
    assert len({*map(frozenset, found.terms)}) == len(found.terms)
    # A coefficient is known by its name, which has lost any backticks.
    terms = [term_name(term) if term else "1" for term in found.terms]
    again = f"{found.response_name} ~ 0 + {' + '.join(terms)}"
    if "`" not in text and len(again) <= LONGEST:
        assert parse_formula(again).terms == found.terms
    for factor in found.mentioned:
        coding = factor.check(TYPES)
        assert_within_type(coding.typed, _FRAME)
        assert factor.undefined(coding, _FRAME).shape == (len(_FRAME),)


def check(data):
    # As Python decodes a command's arguments.
    text = data.decode(errors="surrogateescape")
    for read in (_formula, _expression):
        try:
            read(text)
        except ValueError as error:
            # Any ValueError of Python's would pass for one of ours.
            assert re.fullmatch(r"(has|ends|is nested|cannot have) .*[^.]", str(error)), error
            assert str(error).isprintable()
