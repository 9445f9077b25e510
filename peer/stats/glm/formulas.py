"""`--formula`, in Wilkinson's notation, as R and statsmodels read it.

formula = factor "~" sum
sum     = ["-"] item {("+" | "-") item}
item    = "0" | "1" | "offset(" factor ")" | product
product = cross {"*" cross}
cross   = power {":" power}
power   = (factor | "(" sum ")") [("^" | "**") number]
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from peer.stats.glm.factors import Factor, parse_factor
from peer.stats.tokens import Tokens

MOST_COEFFICIENTS = 200
_MOST_FACTORS = 5

Term: TypeAlias = tuple[Factor, ...]  # the intercept has none


@dataclass(frozen=True)
class Formula:
    response: Factor
    terms: list[Term]
    offsets: list[Factor]

    def factors(self) -> list[Factor]:
        """Those of the terms."""
        return [*dict.fromkeys(factor for term in self.terms for factor in term)]

    def columns(self) -> Iterator[str]:
        for factor in (self.response, *self.factors(), *self.offsets):
            yield from factor.columns()


def term_name(term: Term) -> str:
    return ":".join(factor.name for factor in term) or "Intercept"


def parse_formula(text: str) -> Formula:
    tokens, offsets = Tokens(text), list[Factor]()
    response = parse_factor(tokens)
    tokens.expect("~")
    terms = _sum(tokens, offsets)
    tokens.end("+, -, *, :")
    formula = Formula(response, terms, offsets)
    if not terms:
        raise ValueError("has no term. Add one after the ~")
    if response in formula.factors():
        raise ValueError(f"has {response.name[:40]!r} on both sides. Drop it from the right")
    return formula


def _sum(tokens: Tokens, offsets: list[Factor] | None) -> list[Term]:
    """Only the outermost has `offsets`, or an intercept."""
    terms: list[Term] = [] if offsets is None else [()]
    sign: str | None = tokens.take("-", "+") or "+"
    while sign:
        if offsets is not None and tokens.peek().source in ("0", "1"):
            keep = (tokens.next().source == "1") == (sign == "+")
            terms = [*[()] * keep, *filter(None, terms)]
        elif offsets is not None and sign == "+" and _takes_offset(tokens):
            offsets.append(parse_factor(tokens))
            tokens.expect(")")
        elif sign == "+":
            terms = _distinct([*terms, *_product(tokens)])
        else:
            gone = {*map(frozenset, _product(tokens))}
            terms = [term for term in terms if frozenset(term) not in gone]
        sign = tokens.take("+", "-")
    return terms


def _takes_offset(tokens: Tokens) -> bool:
    return bool(tokens.peek(1).source == "(" and tokens.take("offset") and tokens.take("("))


def _product(tokens: Tokens) -> list[Term]:
    terms = _cross(tokens)
    while tokens.take("*"):
        terms = _with_interactions(terms, _cross(tokens))
    return terms


def _cross(tokens: Tokens) -> list[Term]:
    terms = _power(tokens)
    while tokens.take(":"):
        terms = _interactions(terms, _power(tokens))
    return terms


def _power(tokens: Tokens) -> list[Term]:
    """R would take x^2 for x alone, which no one means."""
    if not tokens.take("("):
        factor = parse_factor(tokens)
        if not factor.function and tokens.take("^", "**"):
            factor = factor.raised(tokens.number())
        return [(factor,)]
    with tokens.deeper():
        terms = inner = _sum(tokens, None)
    tokens.expect(")")
    if tokens.take("^", "**"):
        if len(inner) < 2 or tokens.peek().source not in map(str, range(1, _MOST_FACTORS + 1)):
            raise tokens.fault(f"a sum's order of interactions, from 1 to {_MOST_FACTORS}")
        for _ in range(int(tokens.next().value) - 1):
            terms = _with_interactions(terms, inner)
    return terms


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
