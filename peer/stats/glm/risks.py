"""What a binomial fit predicts for the pooled rows: risks by standardisation, AUC, calibration."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.methods.counts import at_any_peer, at_least
from peer.methods.reciprocals import STEP, reciprocal
from peer.sealed.array import FAINT
from peer.stats.cohort import Cohort, TooManyLevels
from peer.stats.disclosure.digits import COUNTS_TO, WEIGHT_UNIT, Blur, Digits
from peer.stats.drafts import Draft, Known, Opened
from peer.stats.glm.likelihoods import Likelihood
from peer.stats.models.columns import Columns
from peer.stats.models.estimates import Fit, seal_figures
from peer.stats.models.inference import Inference, records
from peer.stats.models.settings import Derive, with_setting
from peer.stats.pooled.moments import open_moments, read_sums, seal_sums
from peer.stats.pooled.quantiles import Coarseness, order_statistics
from peer.store.results import Summary

_AUC_CELLS = 4096
_CALIBRATION_GROUPS, _PEOPLE_FOR_A_GROUP = 10, 6  # the second in `min_cell`s
# In deviations of η. Without it, two near models' groups would differ by a known person or two.
_JITTER = 0.4


@dataclass(frozen=True)
class Standardisation:
    """The mean risk if every row had each level of one column, by Robins's g-formula."""

    columns: Columns
    derive: Derive
    name: str
    levels: list[str]

    @classmethod
    async def of(cls, cohort: Cohort, columns: Columns, derive: Derive, name: str) -> Self:
        try:
            coded = await cohort.levels(cohort.frame.types[name], cohort.frame.columns[name])
        except TooManyLevels:
            raise cohort.too_many_levels(repr(name)) from None
        if not coded.levels[1:]:
            raise MethodError(f"--risk-difference needs two common levels of {name!r}. Check it.")
        return cls(columns, derive, name, coded.levels)

    async def draft(self, cohort: Cohort, model: Likelihood, fit: Fit, blur: Blur) -> Draft:
        """The errors are the delta method's, with the other columns taken as fixed."""
        committee, design, own = cohort.committee, model.design, []
        is_number = cohort.frame.types[self.name].kind == "number"
        for level in self.levels:
            setting = {self.name: float(level) if is_number else level}
            frame = with_setting(cohort.frame, self.derive, setting)
            x = self.columns.matrix(frame) / design.scales
            risks, slopes = model.family.link.curve(
                x @ fit.coefficients + self.columns.offset(frame)
            )
            own.append(np.r_[model.shares @ risks, model.shares * slopes @ x])
        lines = np.vstack([own, np.subtract(own[1:], own[0])]) / design.rows
        if await at_any_peer(committee, not np.abs(lines).max() < 2.0**32):
            raise MethodError(f"some row has no finite risk at another level of {self.name!r}.")
        slopes_in_all = await committee.total(lines[:, 1:], 2.0**32, FAINT)
        variances = (await (await (slopes_in_all @ fit.covariance) * slopes_in_all)).sum(axis=1)
        sealed = {
            "risks": await seal_sums(committee, [*lines[:, 0], model.shares.sum() / design.rows]),
            "risk_variances": await seal_figures(variances, blur, "risks"),
        }
        return Draft({"levels": self.levels, "unit": fit.unit}, sealed)


async def draft_auc(cohort: Cohort, model: Likelihood, eta: Floats, blur: Blur) -> Draft:
    """The sites count cases and controls on a grid of η, and the committee ranks the cells."""
    committee, y, most = cohort.committee, model.design.y, 2 * model.design.rows
    centre, spread = await _moments(cohort, model, eta)
    places = (1 + np.tanh((eta - centre) / (2 * spread))) / 2
    cells = np.minimum(places * _AUC_CELLS, _AUC_CELLS - 1).astype(np.int64)
    weights = _rough_weights(blur, "auc", len(y))
    own = [np.bincount(cells, weights * side, _AUC_CELLS) for side in (y, 1 - y)]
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


async def draft_calibration(cohort: Cohort, model: Likelihood, eta: Floats, blur: Blur) -> Draft:
    """By tenths of the predicted risk."""
    committee, rows, least = cohort.committee, model.design.rows, cohort.guards.min_cell
    centre, spread = await _moments(cohort, model, eta)
    # Equal rows must tie, whichever machine worked them out.
    z, coarseness = np.round((eta - centre) / spread, 9), None
    weights = _rough_weights(blur, "calibration", len(z))
    if blur.digits is not Digits.ALL:
        z += _JITTER * blur.noise("calibration's groups", len(z))
        coarseness = Coarseness(np.array([_JITTER / 64]), np.ones(1))
    each = least * (_PEOPLE_FOR_A_GROUP if cohort.is_wary else 1)
    size = min(_CALIBRATION_GROUPS, max(rows // each, 2))
    ranks = (rows - 1) * np.arange(1, size) // size + 1
    cuts = np.unique(await order_statistics(committee, [z], ranks[None], coarseness))
    codes, risks = np.searchsorted(cuts, z), model.family.link.means(eta).mean
    shown = await at_least(committee, cohort.count_people(codes, len(cuts) + 1), least)
    own = [np.bincount(codes, weights * v, len(shown))[shown] for v in (1, risks, model.design.y)]
    return Draft({}, {"calibration": await seal_sums(committee, own)})


def conclude_risks(inference: Inference, known: Known, opened: Opened) -> Summary:
    found: Summary = {}
    if "risks" in opened:
        found["risk_difference"] = _standardised(inference, known, opened)
    if "auc" in opened:
        found |= _auc(inference, *opened["auc"][0])
    if "calibration" in opened:
        found["calibration"] = _calibration(inference, read_sums(opened["calibration"]))
    return found


def _rough_weights(blur: Blur, purpose: str, rows: int) -> Floats:
    """Ranks and tenths follow from the fit, and so are in no book."""
    return Blur(_rough(blur.digits), blur.source).weights(purpose, rows)


def _rough(digits: Digits) -> Digits:
    return digits if digits is Digits.ALL else Digits.ROUGH


async def _moments(cohort: Cohort, model: Likelihood, eta: Floats) -> tuple[float, float]:
    scales, raw = await cohort.scales([("the predictor", eta)]), model.blurred.raw
    rows, weights = np.array([model.design.rows]), None if raw is None else [raw]
    (centre,), (spread,) = await open_moments(cohort.committee, [eta], scales, rows, weights)
    return centre, max(spread, 1e-6 * scales[0])


def _standardised(inference: Inference, known: Known, opened: Opened) -> list[dict[str, Any]]:
    (*sums, weight), (first, *others) = read_sums(opened["risks"][0]), known["levels"]
    variances = np.maximum(opened["risk_variances"][0], 0) * known["unit"] * inference.dispersion
    tests = replace(inference, ratio=None).tests(np.divide(sums, weight), variances**0.5 / weight)
    tests["p_value"][: len(known["levels"])] = np.nan  # that a risk is 0 is no hypothesis
    labels = [first, *others, *(f"{level} − {first}" for level in others)]
    names = ("value", "std_error", "low", "high", "p_value")
    return records(level=labels, **{name: tests[name] for name in names})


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
