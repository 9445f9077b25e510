"""From terms to a design's columns, in statsmodels' order and with its names.

The columns span what R's do. Where R's are independent they are the same columns. Where they are
not, and R would give some coefficient as NA, a term loses what earlier terms already span.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

from peer.stats.models.factors import Factor
from peer.stats.models.formulas import Term

# For some of a term's categories, whether each keeps all its levels.
_Piece = dict[Factor, bool]


class Column(NamedTuple):
    """The product of a term's numbers, on the rows that have these levels."""

    name: str
    term: Term
    places: Mapping[Factor, int]  # each category's level, and each spline's column


def design_columns(
    terms: Sequence[Term],
    levels: Mapping[Factor, Sequence[str]],
    splines: Mapping[Factor, int] | None = None,
) -> Iterator[Column]:
    """Factors with no `levels` are numbers. `splines` has the widths of any that are."""
    by_numbers: dict[frozenset[Factor], list[Term]] = {frozenset(): []}
    for term in terms:
        by_numbers.setdefault(frozenset(term).difference(levels), []).append(term)
    reduced = _reduced_in_r(terms, levels)
    for alike in by_numbers.values():
        spanned: set[frozenset[Factor]] = set()
        for term in sorted(alike, key=len):
            categories = [factor for factor in term if factor in levels]
            for piece in _pieces(categories, reduced[term], spanned):
                yield from _columns(term, piece, levels, splines or {})


def _reduced_in_r(
    terms: Sequence[Term], levels: Mapping[Factor, Sequence[str]]
) -> dict[Term, set[Factor]]:
    """R drops a category's first level if the rest of its term lies within any earlier term.

    So in x:z + x:a it takes x for spanned, where statsmodels keeps all of a's levels.
    """
    reduced: dict[Term, set[Factor]] = {}
    earlier: list[set[Factor]] = [set()]
    has_constant = () in terms
    for term in sorted(terms, key=len):
        categories = [factor for factor in term if factor in levels]
        reduced[term] = {
            factor for factor in categories if any({*term} - {factor} <= other for other in earlier)
        }
        if categories and not has_constant:  # the first category stands in for the intercept
            reduced[term], has_constant = set(), True
        earlier.append({*term})
    return reduced


def _pieces(
    categories: list[Factor], reduced: set[Factor], spanned: set[frozenset[Factor]]
) -> list[_Piece]:
    subsets = [
        subset
        for n in range(len(categories) + 1)
        for subset in combinations(categories, n)
        if reduced.issubset(subset)
    ]
    pieces = [
        dict.fromkeys(subset, False) for subset in subsets if frozenset(subset) not in spanned
    ]
    spanned.update(map(frozenset, subsets))
    # A piece, and the same with one more category, are together that one with all its levels.
    while pair := next((two for two in combinations(pieces, 2) if _extends(*two)), None):
        short, long = pair
        long.update(dict.fromkeys(long.keys() - short.keys(), True))
        pieces.remove(short)
    return pieces


def _extends(short: _Piece, long: _Piece) -> bool:
    return len(long) == len(short) + 1 and short.items() <= long.items()


def _columns(
    term: Term, piece: _Piece, levels: Mapping[Factor, Sequence[str]], splines: Mapping[Factor, int]
) -> Iterator[Column]:
    choices = []
    for factor in term:
        if factor in splines:
            choices.append([(factor, k, f"{factor.name}[{k}]") for k in range(splines[factor])])
        elif factor not in levels:
            choices.append([(factor, -1, factor.name)])
        elif factor in piece:
            names, whole = levels[factor], piece[factor]
            reference = names[0] if factor.reference is None else factor.reference
            choices.append(
                [
                    (factor, k, f"{factor.name}[{'' if whole else 'T.'}{level}]")
                    for k, level in enumerate(names)
                    if whole or level != reference
                ]
            )
    for chosen in product(*choices[::-1]):  # the first factor changes fastest
        name = ":".join(label for _, _, label in chosen[::-1]) or "Intercept"
        yield Column(name, term, {factor: k for factor, k, _ in chosen if k >= 0})
