"""The figures about a whole fit: its deviance, likelihood and dispersion."""

import math
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.sealed.addends import Addend
from peer.sealed.computation import Committee
from peer.stats.disclosure.digits import Digits, significant
from peer.stats.drafts import Draft, Known, Opened
from peer.stats.glm.families import Family, Gamma, Gaussian, NegativeBinomial
from peer.stats.glm.likelihoods import Likelihood, Overdispersed
from peer.stats.glm.mixed import Mixed
from peer.stats.pooled.moments import read_moments, read_sums, seal_moments, seal_sums
from peer.store.results import Summary

_PERFECT = "the model fits every row exactly, so there is nothing to test."
_AS_POISSON = "the counts vary no more than Poisson's, so θ has no finite estimate."
_SINGULAR = "the groups vary no more than their rows would make them, so group_std is 0."


class Whole(NamedTuple):
    summary: Summary
    dispersion: float  # in the `dispersion_unit`
    cautions: list[str]


def dispersion_unit(model: Likelihood) -> float:
    if not model.family.has_dispersion:
        return 1.0
    return model.design.weight_scale * model.design.y_scale ** (
        2 * isinstance(model.family, Gaussian)
    )


async def draft_whole(
    committee: Committee, model: Likelihood, eta: Floats, trials: Floats
) -> Draft:
    """The peers have needed none of it."""
    design, family, blurred = model.design, model.family, model.blurred
    saturated = family.saturated(design.y, design.weights * design.weight_scale, trials)
    unit = model.weight_unit * model.start.unit * model.start.size**2
    own = [model.deviance(eta), float(blurred.weights @ saturated)]
    units = [unit, design.weight_scale + 1]
    if isinstance(family, Gamma):
        pearson = np.square(design.y / family.link.means(eta).mean - 1)
        own += [float(model.weights @ pearson), float(model.weights.sum())]
        units += [unit, unit]
    sealed = {"sums": await seal_sums(committee, np.divide(own, units))}
    known = {
        "units": units,
        "y_scale": design.y_scale,
        "dispersion_unit": dispersion_unit(model),
        "rows": blurred.rows,
        "dropped": blurred.dropped,
    }
    if isinstance(model, Mixed):
        known["variance"] = significant(model.variance, 10)  # the same from any machine's exp
    elif isinstance(model, Overdispersed) and isinstance(family, NegativeBinomial):
        known["theta"] = significant(family.theta, 10) * (model.root.at < model.root.most)
    elif family.is_linear:
        sealed |= await _seal_squares(committee, model)
    return Draft(known, sealed)


def conclude_whole(family: Family, known: Known, opened: Opened) -> Whole:
    rows, width, digits = known["rows"], len(known["names"]), Digits(known["step"])
    deviance, saturated, *gamma = (read_sums(opened["sums"][0]) * known["units"]).tolist()
    pearson, weight = gamma or (deviance, rows)
    freedom, variance, theta = max(rows - width, 1), known.get("variance"), known.get("theta")
    dispersion = pearson / freedom if family.has_dispersion else 1.0
    # REML's likelihood has a determinant that stays sealed.
    has_likelihood = not family.has_dispersion or (deviance > 0 and variance is None)
    likelihood = family.likelihood(saturated, deviance, rows, weight) if has_likelihood else None
    # A linear model's AIC is statsmodels', which does not count the dispersion.
    parameters = width + (bool(gamma) or variance is not None or theta is not None)
    summary: Summary = {
        "rows_used": rows,
        "rows_dropped": known["dropped"],
        **({"residual_df": freedom, "deviance": deviance} if variance is None else {}),
        "log_likelihood": likelihood,
        "aic": None if likelihood is None else 2 * parameters - 2 * likelihood,
    }
    if family.has_dispersion:
        summary |= {"dispersion": dispersion} if gamma else {"residual_std": math.sqrt(dispersion)}
    if variance is not None:
        summary["group_std"] = math.sqrt(variance * dispersion)
    elif theta is not None:
        summary["theta"] = theta or None
    elif family.is_linear:
        summary |= _explained(known, opened, deviance)
    cautions = [_PERFECT] * (not dispersion) + [_AS_POISSON] * (theta == 0)
    cautions += [_SINGULAR] * (variance == 0)
    return Whole(
        summary | _rounded(summary, digits), dispersion / known["dispersion_unit"], cautions
    )


async def _seal_squares(committee: Committee, model: Likelihood) -> dict[str, Addend]:
    design, raw = model.design, model.blurred.raw
    if design.has_constant and not design.is_weighted:
        scales, pooled = np.array([design.y_scale]), np.array([design.rows])
        blur = None if raw is None else [raw]
        return {
            "spread": await seal_moments(committee, [design.y], scales, pooled, blur, means=False)
        }
    powers = np.arange(2, -1, -1) if design.has_constant else np.array([2])
    own = model.shares @ (design.y[:, None] / design.y_scale) ** powers
    return {"squares": await seal_sums(committee, own)}


def _rounded(summary: Summary, digits: Digits) -> Summary:
    """By the standard errors that they would have in a normal sample."""
    root = math.sqrt(summary["rows_used"])
    relative = dict.fromkeys(("deviance", "dispersion", "theta", "group_std"), math.sqrt(2) / root)
    relative["residual_std"] = 1 / math.sqrt(2) / root
    errors = {
        **{name: (summary.get(name) or 0) * share for name, share in relative.items()},
        **dict.fromkeys(("log_likelihood", "aic"), root),
        **dict.fromkeys(("r_squared", "adjusted_r_squared"), 1 / root),
    }
    return {n: digits.rounded(summary[n], error) for n, error in errors.items() if summary.get(n)}


def _explained(known: Known, opened: Opened, deviance: float) -> Summary:
    """With no constant, it is measured from zero, as in R."""
    rows = known["rows"]
    if has_constant := "spread" in opened:
        _, spread = read_moments(opened["spread"], np.array([known["y_scale"]]))
        total = rows * float(spread[0]) ** 2
    else:
        squares, *lower = read_sums(opened["squares"][0]).tolist()
        has_constant = bool(lower)
        total = (squares - (lower[0] ** 2 / lower[1] if lower else 0)) * known["units"][0]
    if total <= 0:
        return {"r_squared": None, "adjusted_r_squared": None}
    penalty = (rows - has_constant) / max(rows - len(known["names"]), 1)
    return {"r_squared": 1 - deviance / total, "adjusted_r_squared": 1 - deviance / total * penalty}
