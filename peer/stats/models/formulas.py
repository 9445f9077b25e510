"""`--formula`, in Wilkinson's notation, as R and statsmodels read it.

formula  = response "~" sum
response = expression | ("cbind(" | "Surv(") expression {"," expression} ")"
sum      = ["-"] item {("+" | "-") item}
item     = "0" | "1" | "offset(" expression ")" | "strata(" arguments ")" | "(1 |" column ")"
         | product
product  = cross {"*" cross}
cross    = power {":" power}
power    = factor | "(" sum ")" [("^" | "**") number]
factor   = column | function "(" arguments ")" | "(" condition ")"
"""

import functools
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import TypeAlias

from peer.stats.expressions.parsing import LOGICAL_SIGNS, Column, columns_of, parse_operand
from peer.stats.expressions.tokens import Tokens
from peer.stats.models.factors import Factor, parse_factor

MOST_COEFFICIENTS = 200
_MOST_FACTORS = 5
_NESTING = "Nesting is not offered. Write a + a:b"
_ONE_INTERCEPT = (
    "Random slopes, and nested or crossed groups, are not offered: only one + (1 | COLUMN) is"
)
# By a response's function: how many parts it may have, and how it is written.
_WRAPPERS = {
    "cbind": ((2,), "cbind(successes, failures)"),
    "Surv": ((2, 3), "Surv(time, event) or Surv(start, stop, event)"),
}
_HINTS = {
    "^": "R would read a^2 as a alone. For a power, write I(a^2)",
    "/": f"{_NESTING}, or I(a / b) to divide",
    "%in%": f"{_NESTING}, or I(a %in% c(1, 2)) for a list",
    "|": _ONE_INTERCEPT + ". For 'or', write I(a | b)",
    **dict.fromkeys(
        "*:", "A number, an offset or a stratum has no interactions. Put arithmetic in I()"
    ),
    **dict.fromkeys(("%%", "%/%"), "Put arithmetic in I()"),
    **dict.fromkeys(LOGICAL_SIGNS - {"|"}, "Put a condition in I(), as in I(a > 0)"),
}

Term: TypeAlias = tuple[Factor, ...]  # the intercept has none


@dataclass(frozen=True)
class Formula:
    responses: list[Factor]
    wrapper: str | None  # the function around them, if there are several
    terms: list[Term]
    offsets: list[Factor]
    strata: list[Factor]
    # All that were written. As in R, one that was taken out again still drops its missing rows.
    mentioned: list[Factor]
    random: str | None  # the column whose groups each have an intercept
    # These two come from a model's other flags.
    weights: Factor | None = None
    clusters: str | None = None

    @property
    def is_timed(self) -> bool:
        return self.wrapper == "Surv"

    @property
    def response_name(self) -> str:
        parts = ", ".join(part.name for part in self.responses)
        return f"{self.wrapper}({parts})" if self.wrapper else parts

    @property
    def group(self) -> str | None:
        return self.random or self.clusters

    def factors(self) -> list[Factor]:
        """Those of the terms."""
        return [*dict.fromkeys(factor for term in self.terms for factor in term)]

    def columns(self) -> Iterator[str]:
        for factor in self.mentioned:
            yield from columns_of(factor.expression)
        yield from filter(None, [self.group])


def term_name(term: Term) -> str:
    return ":".join(factor.name for factor in term) or "Intercept"


@functools.lru_cache(16)
def parse_formula(text: str) -> Formula:
    formula = _Parser(Tokens(text), r_order=False).formula()
    present = {frozenset(), *map(frozenset, formula.terms)}
    if not formula.terms:
        raise ValueError("has no term. Add one after the ~")
    right = [factor.expression for factor in (*formula.factors(), *formula.strata)]
    for response in formula.responses[-2:]:  # a start time may be a predictor
        if response.expression in right:
            raise ValueError(f"has {response.name[:40]!r} on both sides. Drop it from the right")
    if all(term - {factor} in present for term in present for factor in term):
        return formula
    # Where a term lacks a margin, R's coding depends on the order among terms of one size.
    in_r = _Parser(Tokens(text), r_order=True).formula()
    ours, theirs = ([*map(frozenset, sorted(f.terms, key=len))] for f in (formula, in_r))
    return formula if ours == theirs else in_r


@dataclass
class _Parser:
    tokens: Tokens
    r_order: bool  # R and statsmodels expand (a + b)^2 in different orders
    offsets: list[Factor] = field(default_factory=list)
    strata: list[Factor] = field(default_factory=list)
    written: list[Factor] = field(default_factory=list)
    random: str | None = None

    def formula(self) -> Formula:
        wrapper = self.tokens.take_call(*_WRAPPERS)
        responses = self._parts(*_WRAPPERS[wrapper]) if wrapper else [self._factor(alone=True)]
        self.tokens.expect("~")
        terms = self._sum(outermost=True)
        self.tokens.end("+, -, *, :")
        if wrapper == "Surv":  # as in R, its terms are coded as if there were an intercept
            terms = [(), *filter(None, terms)]
        offsets, strata, mentioned = (
            [*dict.fromkeys(found)] for found in (self.offsets, self.strata, self.written)
        )
        return Formula(responses, wrapper, terms, offsets, strata, mentioned, self.random)

    def _parts(self, numbers: Container[int], usage: str) -> list[Factor]:
        """Up to the closing bracket."""
        tokens, parts = self.tokens, list[Factor]()
        while not parts or tokens.take(","):
            if tokens.word(1) == "=":
                raise tokens.peek().refusal(f"Named arguments are not offered. Write {usage}")
            parts.append(self._factor(alone=True))
        if len(parts) not in numbers or not tokens.take(")"):
            raise tokens.fault(f"the form {usage}")
        return parts

    def _random_intercept(self) -> None:
        tokens = self.tokens
        first, *_ = (tokens.next() for _ in "(1|")
        group = parse_operand(tokens)
        if self.random or not isinstance(group, Column) or not tokens.take(")"):
            raise first.refusal(_ONE_INTERCEPT)
        self.random = group.name

    def _factor(self, *, alone: bool) -> Factor:
        self.written.append(parse_factor(self.tokens, alone=alone))
        return self.written[-1]

    def _sum(self, *, outermost: bool) -> list[Term]:
        """Only the outermost has offsets, or an intercept."""
        tokens = self.tokens
        terms: list[Term] = [()] if outermost else []
        sign: str | None = tokens.take("-", "+") or "+"
        while sign:
            if outermost and tokens.peek().source in ("0", "1"):
                keep = (tokens.next().source == "1") == (sign == "+")
                terms = [*[()] * keep, *filter(None, terms)]
            elif outermost and sign == "+" and tokens.take_call("offset"):
                self.offsets.append(self._factor(alone=True))
                tokens.expect(")")
            elif outermost and sign == "+" and tokens.take_call("strata"):
                parts = self._parts(range(1, _MOST_FACTORS + 1), "strata(a) or strata(a, b)")
                self.strata += [part.as_levels() for part in parts]
                self.written += self.strata
            elif (
                outermost and sign == "+" and [tokens.peek(k).source for k in range(3)] == [*"(1|"]
            ):
                self._random_intercept()
            elif sign == "+":
                terms = _distinct([*terms, *self._product()])
            else:
                gone = {*map(frozenset, self._product())}
                terms = [term for term in terms if frozenset(term) not in gone]
            sign = tokens.take("+", "-")
        if hint := _HINTS.get(tokens.word()):
            raise tokens.peek().refusal(hint)
        return terms

    def _product(self) -> list[Term]:
        terms = self._cross()
        while self.tokens.take("*"):
            terms = _with_interactions(terms, self._cross())
        return terms

    def _cross(self) -> list[Term]:
        terms = self._power()
        while self.tokens.take(":"):
            terms = _interactions(terms, self._power())
        return terms

    def _power(self) -> list[Term]:
        tokens, first = self.tokens, self.tokens.peek()
        if first.source in ("+", "-", "!", "not"):
            raise tokens.fault("a term. Arithmetic and conditions go in I()")
        if first.source != "(" or _holds_condition(tokens):
            return [(self._factor(alone=False),)]
        tokens.next()
        with tokens.deeper():
            terms = inner = self._sum(outermost=False)
        tokens.expect(")")
        if not inner:
            raise first.refusal("No term is left in these brackets. For arithmetic, write I()")
        if inner[1:] and tokens.take("^"):
            if tokens.peek().source not in map(str, range(1, _MOST_FACTORS + 1)):
                raise tokens.fault(f"a sum's order of interactions, from 1 to {_MOST_FACTORS}")
            for _ in range(int(tokens.next().value) - 1):
                terms = (
                    _interactions(inner, terms)
                    if self.r_order
                    else _with_interactions(terms, inner)
                )
        return terms


def _holds_condition(tokens: Tokens) -> bool:
    """Whether the brackets that open here are one factor, as in (x > 0)."""
    depth = 0
    for ahead in count():
        word = tokens.word(ahead)
        depth += (word == "(") - (word == ")")
        if depth == 1 and word == "|":
            raise tokens.peek(ahead).refusal(_HINTS[word])
        if depth == 0 or tokens.peek(ahead).kind == "end" or (depth == 1 and word in LOGICAL_SIGNS):
            break
    return depth == 1 and word in LOGICAL_SIGNS


def _with_interactions(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct([*left, *right, *_interactions(left, right)])


def _interactions(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys((*a, *b))) for a in left for b in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Factor], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > MOST_COEFFICIENTS or len(term) > _MOST_FACTORS:
            raise ValueError(
                f"has over {MOST_COEFFICIENTS} terms, or one of over {_MOST_FACTORS} factors. "
                "Simplify it"
            )
    return [*found.values()]
