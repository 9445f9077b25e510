"""From a fit to its table of tests and intervals, and the figures about the whole model."""

import math

import numpy as np

from peer.jobs.glm.design import Design
from peer.jobs.glm.families import Family
from peer.jobs.glm.newton import Fit
from peer.jobs.statistics.study import Study
from peer.methods.pooling import open_moments, open_sums
from peer.store.results import Result, Summary

_HEADINGS = ("id", "value", "std_error", "statistic", "p_value", "low", "high")


async def conclude(study: Study, design: Design, family: Family, fit: Fit) -> Result:
    from scipy import special  # the daemons start sooner without it

    rows, width, y = design.rows, len(fit.coefficients), design.y
    freedom, eta = rows - width, design.x @ fit.coefficients + design.offset
    unit = design.y_scale**2 if family.is_linear else max(design.y_scale, 1)
    own = np.array([family.deviance(y, eta), family.saturated(y)]) / unit
    deviance, saturated = (await open_sums(study.node, own) * unit).tolist()
    more: Summary = {}
    if family.is_linear:
        dispersion = deviance / freedom
        likelihood = -rows / 2 * (math.log(2 * math.pi * deviance / rows) + 1) if deviance else None
        more = {"residual_std": math.sqrt(dispersion)} | await _explained(study, design, deviance)
    else:
        dispersion, likelihood = 1.0, saturated - deviance / 2

    values = fit.coefficients / design.scales
    errors = np.sqrt(fit.variances * dispersion) / design.scales
    statistics = values / np.where(errors > 0, errors, np.nan)
    if family.is_linear:
        tails, reach = special.stdtr(freedom, -np.abs(statistics)), special.stdtrit(freedom, 0.975)
    else:
        tails, reach = special.ndtr(-np.abs(statistics)), special.ndtri(0.975)
    if not dispersion:
        study.cautions.append("the model fits every row exactly, so there is nothing to test.")
    table = [
        values,
        errors,
        statistics,
        2 * tails,
        values - reach * errors,
        values + reach * errors,
    ]
    summary = {
        **({"event": design.event} if design.event else {}),
        "rows_used": rows,
        "rows_dropped": design.dropped,
        "residual_df": freedom,
        "deviance": deviance,
        "log_likelihood": likelihood,
        "aic": None if likelihood is None else 2 * width - 2 * likelihood,
        **more,
        "iterations": fit.iterations,
    }
    names = [its.name for its in design.columns]
    return Result(names, np.column_stack(table), headings=_HEADINGS, summary=summary)


async def _explained(study: Study, design: Design, deviance: float) -> Summary:
    """With no constant, it is measured from zero, as in R."""
    rows, scale, y = design.rows, design.y_scale, design.y
    if design.has_constant:
        _, spread = await open_moments(
            study.node, [y], np.array([scale]), np.array([rows]), means=False
        )
        total = rows * float(spread[0]) ** 2
    else:
        total = float(await open_sums(study.node, np.square(y / scale).sum())) * scale**2
    if not total:
        return {"r_squared": None, "adjusted_r_squared": None}
    penalty = (rows - design.has_constant) / (rows - len(design.columns))
    return {"r_squared": 1 - deviance / total, "adjusted_r_squared": 1 - deviance / total * penalty}
