"""From a fit to its table of tests and intervals, and the figures about the whole model."""

import math

import numpy as np

from peer.sealed.computation import Committee
from peer.stats.cohort import Weighed
from peer.stats.disclosure.digits import Digits
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.glm.design import Design
from peer.stats.glm.families import Family
from peer.stats.glm.newton import Fit
from peer.stats.pooled.moments import read_moments, read_sums, seal_moments, seal_sums
from peer.store.results import Result, Summary

_HEADINGS = ("id", "value", "std_error", "statistic", "p_value", "low", "high")
_PERFECT = "the model fits every row exactly, so there is nothing to test."


async def draft_fit(
    committee: Committee, design: Design, family: Family, fit: Fit, rows: Weighed
) -> Draft:
    """The peers have needed the coefficients, and nothing else."""
    y, scale, eta = design.y, design.y_scale, design.x @ fit.coefficients + design.offset
    terms = family.deviances(y, eta), family.saturated(y)
    own = np.array([rows.weights @ each for each in terms]) / _unit(family, scale)
    sealed = {"variances": fit.variances, "deviance": await seal_sums(committee, own)}
    if family.is_linear and design.has_constant:
        scales, pooled = np.array([scale]), np.array([design.rows])
        blur = None if rows.raw is None else [rows.raw]
        sealed["spread"] = await seal_moments(committee, [y], scales, pooled, blur, means=False)
    elif family.is_linear:
        sealed["squares"] = await seal_sums(committee, rows.weights @ np.square(y / scale))
    known = {
        "names": [column.name for column in design.columns],
        "coefficients": fit.coefficients,
        "scales": design.scales,
        "y_scale": scale,
        "dispersion": fit.dispersion,
        "event": design.event,
        "rows": rows.rows,
        "dropped": rows.dropped,
        "iterations": fit.iterations,
    }
    return Draft(known, sealed)


def conclude_fit(family: Family, known: Known, opened: Opened) -> Concluded:
    from scipy import special  # the daemons start sooner without it

    rows, width, scales = known["rows"], len(known["names"]), np.array(known["scales"])
    freedom, unit = max(rows - width, 1), _unit(family, known["y_scale"])
    deviance, saturated = (read_sums(opened["deviance"][0]) * unit).tolist()
    more: Summary = {}
    if family.is_linear:
        dispersion = deviance / freedom
        likelihood = -rows / 2 * (math.log(2 * math.pi * deviance / rows) + 1) if deviance else None
        more = {"residual_std": math.sqrt(dispersion)} | _explained(known, opened, deviance)
    else:
        dispersion, likelihood = 1.0, saturated - deviance / 2

    values = np.array(known["coefficients"]) / scales
    errors = np.sqrt(opened["variances"][0] / known["dispersion"] * dispersion) / scales
    statistics = values / np.where(errors > 0, errors, np.nan)
    if family.is_linear:
        tails, reach = special.stdtr(freedom, -np.abs(statistics)), special.stdtrit(freedom, 0.975)
    else:
        tails, reach = special.ndtr(-np.abs(statistics)), special.ndtri(0.975)
    margins = reach * errors
    digits = Digits(known["step"])
    value, low, high = (digits.each_rounded(values + k * margins, errors) for k in (0, -1, 1))
    tests = digits.each_rounded(statistics, 1), digits.errors(2 * tails)
    table = [value, digits.errors(errors), *tests, low, high]
    summary = {
        **({"event": known["event"]} if known["event"] else {}),
        "rows_used": rows,
        "rows_dropped": known["dropped"],
        "residual_df": freedom,
        "deviance": deviance,
        "log_likelihood": likelihood,
        "aic": None if likelihood is None else 2 * width - 2 * likelihood,
        **more,
        "iterations": known["iterations"],
    }
    summary |= _rounded(summary, digits)
    result = Result(known["names"], np.column_stack(table), headings=_HEADINGS, summary=summary)
    return result, [] if dispersion else [_PERFECT]


def _rounded(summary: Summary, digits: Digits) -> Summary:
    """By the standard errors that they would have in a normal sample."""
    root = math.sqrt(summary["rows_used"])
    errors = {
        "deviance": summary["deviance"] * math.sqrt(2) / root,
        "residual_std": summary.get("residual_std", 0) / math.sqrt(2) / root,
        **dict.fromkeys(("log_likelihood", "aic"), root),
        **dict.fromkeys(("r_squared", "adjusted_r_squared"), 1 / root),
    }
    return {n: digits.rounded(summary[n], error) for n, error in errors.items() if summary.get(n)}


def _unit(family: Family, y_scale: float) -> float:
    """Of the deviance."""
    return y_scale**2 if family.is_linear else max(y_scale, 1)


def _explained(known: Known, opened: Opened, deviance: float) -> Summary:
    """With no constant, it is measured from zero, as in R."""
    rows, scale = known["rows"], known["y_scale"]
    if has_constant := "spread" in opened:
        _, spread = read_moments(opened["spread"], np.array([scale]))
        total = rows * float(spread[0]) ** 2
    else:
        total = read_sums(opened["squares"]).item() * scale**2
    if not total:
        return {"r_squared": None, "adjusted_r_squared": None}
    penalty = (rows - has_constant) / max(rows - len(known["names"]), 1)
    return {"r_squared": 1 - deviance / total, "adjusted_r_squared": 1 - deviance / total * penalty}
