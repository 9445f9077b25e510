"""The AUC and calibration of a binomial fit, which both rank the pooled rows by their risk.

Ranks follow from the fit, and so are in no book. With any blur, these figures are therefore rough.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.methods.counts import at_least
from peer.methods.reciprocals import STEP, reciprocal
from peer.sealed.array import FAINT
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import COUNTS_TO, WEIGHT_UNIT, Blur, Digits
from peer.stats.drafts import Draft, Opened
from peer.stats.glm.likelihoods import Likelihood
from peer.stats.models.inference import Inference, records
from peer.stats.pooled.moments import read_sums, seal_sums
from peer.stats.pooled.quantiles import order_statistics
from peer.store.results import Summary

# Quantiles cut the rows into pieces, of which some make a tenth. Each piece has even cells.
_TENTHS, _PIECES_IN_A_TENTH, _CELLS_IN_A_PIECE = 10, 3, 128
_PEOPLE_FOR_A_TENTH = 6  # in `min_cell`s
# In tenths. Without it, two near models' would differ by a known person or two.
_JITTER = 1.0


@dataclass(frozen=True)
class Ranking:
    cohort: Cohort
    y: Floats
    risks: Floats
    rows: int  # pooled
    tenths: int  # fewer, where the rows are few
    cells: Indices  # each row's, rising with its risk
    blur: Blur

    @classmethod
    async def of(cls, cohort: Cohort, model: Likelihood, eta: Floats, blur: Blur) -> Self:
        rows, each = model.design.rows, cohort.guards.min_cell
        each *= _PEOPLE_FOR_A_TENTH if cohort.is_wary else 1
        tenths = min(_TENTHS, max(rows // each, 2))
        pieces = tenths * _PIECES_IN_A_TENTH
        eta = np.round(eta, 12)  # equal rows must tie, whichever machine worked them out
        ranks = (rows - 1) * np.arange(1, pieces) // pieces + 1
        (cuts,) = await order_statistics(cohort.committee, [eta], ranks[None])
        risks, rough = model.family.link.means(eta).mean, Blur(_rough(blur.digits), blur.source)
        return cls(cohort, model.design.y, risks, rows, tenths, _cells(eta, cuts), rough)

    async def draft_auc(self) -> Draft:
        """The sites count cases and controls in each cell, and the committee ranks the cells."""
        committee, most = self.cohort.committee, 2 * self.rows
        size, weights = (
            self.tenths * _PIECES_IN_A_TENTH * _CELLS_IN_A_PIECE,
            self.blur.weights("auc", len(self.y)),
        )
        own = [np.bincount(self.cells, weights * side, size) for side in (self.y, 1 - self.y)]
        counts = await committee.total(own, (0, most), WEIGHT_UNIT)
        inverses = await (await reciprocal(counts.sum(axis=1), 0.5, most)).rounded(STEP / most)
        shares = await (await (counts * inverses[:, None])).assuming(1.01).rounded(STEP)
        # For each cell, the controls below its cases, and the cases above its controls.
        beaten = shares[1:].cumsum(1).joined(shares[:1].cumsum(1, reverse=True)) - shares[::-1] / 2
        auc = await (await (shares[0] @ beaten[0])).assuming(1.01).rounded(STEP)
        gaps = (beaten - auc).assuming(2)
        spreads = (await (await (shares * gaps) * gaps)).sum(axis=1).assuming(2)
        # DeLong's variance, with 1/n + 1/n² for 1/(n − 1).
        variance = await (spreads @ (inverses + await (inverses * inverses)))
        return Draft(
            {},
            {
                "auc": await committee.addend(
                    await auc[None].joined(variance[None])[None].blurred(FAINT)
                )
            },
        )

    async def draft_calibration(self) -> Draft:
        cohort, places = self.cohort, (self.cells + 0.5) / (_PIECES_IN_A_TENTH * _CELLS_IN_A_PIECE)
        if self.blur.digits is not Digits.ALL:
            places += _JITTER * self.blur.noise("tenths", len(places))
        codes = places.clip(0, self.tenths - 1).astype(np.int64)
        people = cohort.count_people(codes, self.tenths)
        shown = await at_least(cohort.committee, people, cohort.guards.min_cell)
        weights = self.blur.weights("calibration", len(codes))
        own = [np.bincount(codes, weights * v, self.tenths)[shown] for v in (1, self.risks, self.y)]
        return Draft({}, {"calibration": await seal_sums(cohort.committee, own)})


def conclude_ranking(inference: Inference, opened: Opened) -> Summary:
    found = _auc(inference, *opened["auc"][0]) if "auc" in opened else {}
    if "calibration" in opened:
        found["calibration"] = _calibration(inference, read_sums(opened["calibration"]))
    return found


def _cells(eta: Floats, cuts: Floats) -> Indices:
    """A piece holds its upper end. The outer two have no end, and so are squeezed."""
    gaps = np.diff(np.unique(cuts))
    first, last = gaps[[0, -1]] if len(gaps) else (1, 1)
    pieces = np.searchsorted(cuts, eta)
    above, below = eta - np.r_[-np.inf, cuts][pieces], np.r_[cuts, np.inf][pieces] - eta
    above, below = np.where(pieces, above, first), np.where(pieces < len(cuts), below, last)
    within = (above / (above + below) * _CELLS_IN_A_PIECE).astype(np.int64)
    return np.asarray(pieces * _CELLS_IN_A_PIECE + np.minimum(within, _CELLS_IN_A_PIECE - 1))


def _rough(digits: Digits) -> Digits:
    return digits if digits is Digits.ALL else Digits.ROUGH


def _auc(inference: Inference, auc: float, variance: float) -> Summary:
    inference, error = replace(inference, digits=_rough(inference.digits)), math.sqrt(abs(variance))
    ends = np.clip(inference.intervals(np.array([auc]), np.array([error])), 0, 1).ravel().tolist()
    return dict(zip(("auc", "auc_low", "auc_high"), ends, strict=True))


def _calibration(inference: Inference, sums: Floats) -> list[dict[str, Any]]:
    """With Wilson's intervals."""
    rows, expected, cases = sums.reshape(3, -1)
    reach, digits = inference.reach, inference.digits
    middle = (cases + reach**2 / 2) / (rows + reach**2)
    errors = np.sqrt(cases * (1 - cases / rows) + reach**2 / 4) / (rows + reach**2)
    observed, low, high = (
        _rough(digits).each_rounded(values, errors).clip(0, 1)
        for values in (cases / rows, middle - reach * errors, middle + reach * errors)
    )
    unit = 1 if digits is Digits.ALL else COUNTS_TO
    return records(
        group=np.arange(len(rows)) + 1,
        rows=np.rint(rows / unit).astype(np.int64) * unit,
        predicted=digits.errors(expected / rows),
        observed=observed,
        low=low,
        high=high,
    )
