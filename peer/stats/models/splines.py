"""Natural cubic splines, in the basis of R's `ns`."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import ColumnType
from peer.stats.expressions.functions import constants
from peer.stats.expressions.parsing import Expression, parse_expression
from peer.stats.expressions.tokens import Tokens
from peer.stats.expressions.typed import check_operand

_MOST_KNOTS = 20
_AS_IN = "Give the knots, as in ns(age, knots = c(50, 60, 70))"


class Knots(NamedTuple):
    inner: tuple[float, ...]
    boundary: tuple[float, ...]  # none, if they are to be the dictionary's

    def placed(self, typed: ColumnType, name: str) -> tuple[float, ...]:
        """All of them, rising. R's default boundary is the rows' range, which is a secret."""
        low, high = self.boundary or (typed.low, typed.high)
        if not -math.inf < low <= high < math.inf:
            raise ValueError(
                f"has {name}, and the dictionary gives that no minimum and maximum. Add "
                "Boundary.knots = c(LOW, HIGH)"
            )
        knots = (low, *self.inner, high)
        if any(a >= b for a, b in pairwise(knots)):
            raise ValueError(f"has {name}, whose knots must differ, between {low:g} and {high:g}")
        return knots


def parse_spline(tokens: Tokens) -> tuple[Expression, Knots]:
    """What follows `ns(`."""
    expression, given = parse_expression(tokens), dict[str, tuple[float, ...]]()
    while tokens.take(","):
        first, keyword = tokens.peek(), None
        if tokens.word(1) == "=":
            keyword, _ = tokens.next().value, tokens.next()
        # In R, a number in the second place is the degrees of freedom.
        if keyword == "df" or (keyword is None and tokens.word() not in ("c", "seq")):
            raise first.refusal(f"Knots at the rows' own quantiles are not offered. {_AS_IN}")
        if (keyword := keyword or "knots") in given or keyword not in ("knots", "Boundary.knots"):
            raise first.refusal("Only knots and Boundary.knots are offered, once each")
        values = constants(check_operand(parse_expression(tokens), {}))
        if any(value.kind != "number" or not math.isfinite(float(value.value)) for value in values):
            raise first.refusal("Knots are numbers")
        given[keyword] = tuple(sorted(float(value.value) for value in values))
    if not 0 < len(given.get("knots", ())) <= _MOST_KNOTS:
        raise tokens.fault(f"from 1 to {_MOST_KNOTS} knots. {_AS_IN}")
    if len(given.get("Boundary.knots", (0, 0))) != 2:
        raise tokens.fault("two Boundary.knots")
    tokens.expect(")")
    return expression, Knots(given["knots"], given.get("Boundary.knots", ()))


def natural_basis(x: Floats, knots: tuple[float, ...]) -> Floats:
    """B-splines bar the first, turned so that none bends at the boundary or beyond it."""
    from scipy.interpolate import BSpline  # the daemons start sooner without it

    ends, size = np.array([knots[0], knots[-1]]), len(knots) + 2
    splines = BSpline(np.r_[[ends[0]] * 3, knots, [ends[1]] * 3], np.eye(size)[:, 1:], 3)
    straight = np.linalg.qr(splines(ends, 2).T, "complete").Q[:, 2:]
    inside = x.clip(*ends)
    return np.asarray((splines(inside) + (x - inside)[:, None] * splines(inside, 1)) @ straight)
