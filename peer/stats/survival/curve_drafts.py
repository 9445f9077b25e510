"""One site's part in `survival`: which figures may be given, and their draft."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.sealed.array import FAINT
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.disclosure.pages import design_page, indicators
from peer.stats.drafts import Draft
from peer.stats.models.design import Variables, crossed_codes
from peer.stats.models.estimates import seal_figures
from peer.stats.models.formulas import Formula
from peer.stats.pooled.moments import seal_rounded_counts, seal_sums
from peer.stats.survival.curves import KaplanMeier
from peer.stats.survival.given_times import given_times
from peer.stats.survival.grids import Grid
from peer.stats.survival.responses import Times, draft_counts
from peer.stats.survival.risk_sets import RiskSets
from peer.store.pages import Page

_EVERYONE = "(all)"


@dataclass(frozen=True)
class Followed:
    cohort: Cohort
    variables: Variables
    times: Times
    groups: tuple[Indices, int]  # each row's, and how many there are
    rows: int  # pooled, as are the dropped
    dropped: int
    asked: Floats
    # By group and time asked for: whether enough are at risk, and whether the curve is given.
    enough: Flags
    shown: Flags

    @classmethod
    async def of(
        cls, cohort: Cohort, formula: Formula, asked: Floats, dropped: int
    ) -> tuple[Self, list[Page]]:
        """The cohort's rows must be usable."""
        times, variables = await Times.read(cohort, formula, dropped)
        groups = crossed_codes([*variables.coded.values()], len(times.stop))
        rows, dropped = await cohort.count_rows(0, variables.dropped)
        enough, shown, cells = await given_times(cohort, times, groups, asked)
        about = [factor.expression for factor in formula.responses]
        page = await cohort.page(
            "curves",
            "model",
            about,
            indicators(*groups),
            rows=rows,
            beside=[factor.expression for factor in formula.mentioned],
            response=times.events.astype(float),
        )
        pages = [page]
        if cohort.is_wary:
            # Everyone is in one cell, and all have one credit. So a verdict tells of no one's cell.
            width, sources = shown.size + len(shown), page.shape.about
            x, credit = indicators(cells, width), int(times.events.sum()) // width
            pages.append(
                design_page(
                    "steps",
                    "range",
                    sources,
                    cohort.frame.rows,
                    x,
                    rows,
                    disjoint=True,
                    counted=credit,
                )
            )
        return cls(cohort, variables, times, groups, rows, dropped, asked, enough, shown), pages

    async def draft(self, blur: Blur) -> Draft:
        cohort, times, (codes, count) = self.cohort, self.times, self.groups
        committee, weighed = cohort.committee, await cohort.weighed(blur, self.rows, self.dropped)
        weights = weighed.weights if weighed.raw is None else weighed.raw
        grid = (await Grid.of(committee, times, count, self.rows)).with_edges(self.asked)
        curves = await KaplanMeier.of(
            committee, RiskSets(grid, times, codes, count), weights, self.rows
        )
        values = await cohort.as_at_first(_medians_in(grid, blur.digits, self.rows))
        (probes,) = np.nonzero(np.diff(values, append=math.inf))  # the last cell with each
        medians, *tests = await committee.lanes.together(
            curves.medians(probes, cohort.guards.min_cell),
            *([curves.log_rank()] if count > 1 else []),
        )
        survival, variances = (
            (figures[:, grid.cell_of(self.asked)] * self.shown).reshape(-1)
            for figures in (curves.survival, curves.greenwood)
        )
        at_risk = np.transpose(
            [np.bincount(codes, weights * times.reach(t), count) for t in self.asked]
        )
        seal_counts = seal_sums if blur.digits is Digits.ALL else seal_rounded_counts
        sealed = {
            "survival": await committee.addend(await survival[None].blurred(FAINT)),
            "variances": await seal_figures(variances, blur, "variances"),
            "at_risk": await seal_counts(committee, (at_risk * self.enough).ravel()),
            "medians": await committee.addend(medians),
        }
        for test in tests:
            sealed["log_rank"] = await seal_figures(test, blur, "log-rank")
        known = {
            "groups": next(iter(self.variables.columns.levels.values()), [_EVERYONE]),
            "enough": self.enough.ravel(),
            "shown": self.shown.ravel(),
            "probes": values[probes],
            "min_cell": cohort.guards.min_cell,
        }
        counts = await draft_counts(cohort, self.variables, times, weighed, grid.width)
        return counts | Draft(known, sealed)


def _medians_in(grid: Grid, digits: Digits, rows: int) -> Floats:
    """What a median would be in each cell. It is someone's time, so any rounding comes first."""
    if digits is Digits.ALL:
        return grid.edges
    # A median's standard error is at least about its size over the root of the rows.
    units = grid.edges.clip(1e-300) / math.sqrt(rows) / (4 if digits is Digits.USUAL else 1)
    powers = 10 ** np.floor(np.log10(units))
    units = powers * np.select([units >= 5 * powers, units >= 2 * powers], [5, 2], 1)
    return np.asarray(np.rint(grid.edges / units) * units)
