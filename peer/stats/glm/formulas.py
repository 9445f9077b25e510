"""`--formula`, in Wilkinson's notation, as R and statsmodels read it.

formula = expression "~" sum
sum     = ["-"] item {("+" | "-") item}
item    = "0" | "1" | "offset(" expression ")" | product
product = cross {"*" cross}
cross   = power {":" power}
power   = factor | "(" sum ")" [("^" | "**") number]
factor  = column | function "(" arguments ")" | "(" condition ")"
"""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import TypeAlias

from peer.stats.expressions.parsing import LOGICAL_SIGNS, columns_of
from peer.stats.expressions.tokens import Tokens
from peer.stats.glm.factors import Factor, parse_factor

MOST_COEFFICIENTS = 200
_MOST_FACTORS = 5
_NESTING = "Nesting is not offered. Write a + a:b"
_HINTS = {
    "^": "R would read a^2 as a alone. For a power, write I(a^2)",
    "/": f"{_NESTING}, or I(a / b) to divide",
    "%in%": f"{_NESTING}, or I(a %in% c(1, 2)) for a list",
    "|": "Random effects, as in (1 | g), are not offered. For 'or', write I(a | b)",
    **dict.fromkeys("*:", "A number or an offset has no interactions. Put arithmetic in I()"),
    **dict.fromkeys(("%%", "%/%"), "Put arithmetic in I()"),
    **dict.fromkeys(LOGICAL_SIGNS - {"|"}, "Put a condition in I(), as in I(a > 0)"),
}

Term: TypeAlias = tuple[Factor, ...]  # the intercept has none


@dataclass(frozen=True)
class Formula:
    response: Factor
    terms: list[Term]
    offsets: list[Factor]
    # All that were written. As in R, one that was taken out again still drops its missing rows.
    mentioned: list[Factor]

    def factors(self) -> list[Factor]:
        """Those of the terms."""
        return [*dict.fromkeys(factor for term in self.terms for factor in term)]

    def columns(self) -> Iterator[str]:
        for factor in self.mentioned:
            yield from columns_of(factor.expression)


def term_name(term: Term) -> str:
    return ":".join(factor.name for factor in term) or "Intercept"


@functools.lru_cache(16)
def parse_formula(text: str) -> Formula:
    formula = _Parser(Tokens(text), r_order=False).formula()
    response, present = formula.response, {frozenset(), *map(frozenset, formula.terms)}
    if not formula.terms:
        raise ValueError("has no term. Add one after the ~")
    if any(factor.expression == response.expression for factor in formula.factors()):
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
    written: list[Factor] = field(default_factory=list)

    def formula(self) -> Formula:
        response = self._factor(alone=True)
        self.tokens.expect("~")
        terms = self._sum(outermost=True)
        self.tokens.end("+, -, *, :")
        offsets, mentioned = ([*dict.fromkeys(found)] for found in (self.offsets, self.written))
        return Formula(response, terms, offsets, mentioned)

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
