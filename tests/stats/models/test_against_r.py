"""Every new kind of model against R, on public data that is split unevenly."""

import numpy as np
import pandas as pd
import pytest

from tests.stats.models.ask_r import answers
from tests.stats.models.cases import CASES, rows_of, split
from tests.support.statistics import ask

R = answers()
# Fine grids, and then eight sites, take seconds each.
HEAVY = {"cox, start and stop", "cox, rotterdam", "cox, flchain", "cox, strata", "cox, clustered"}
HEAVY |= {"survival, rotterdam", "survival, flchain"}
ON_EIGHT = {"survival", "clustered, linear"}


def splits():
    for name in CASES:
        yield pytest.param(name, 3, marks=[pytest.mark.long] * (name in HEAVY))
        yield pytest.param(
            name, 8, marks=pytest.mark.slow if name in ON_EIGHT else pytest.mark.long
        )


def close(found, expected, rtol=1e-6, atol=0):
    np.testing.assert_allclose(np.array(found, float), np.array(expected, float), rtol, atol)


def table(summary, name, *columns):
    return pd.DataFrame(summary[name])[[*columns]]


def check_fit(found, r):
    """R has the terms in another order."""
    summary, expected = (
        found.attrs["summary"],
        pd.DataFrame({n: r[n] for n in found if n in r}, index=range(len(found))),
    )
    found, expected = found.sort_values("value"), expected.sort_values("value")
    if "group_std" in summary:
        errors = expected.std_error.to_numpy()
        close(found.value / errors, expected.value / errors, 0, 0.001)
        close(found.std_error, errors, 0.001)
        close([summary[name] for name in r["summary"]], [*r["summary"].values()], 0.001)
        return
    close(found[["value", "std_error"]], expected[["value", "std_error"]])
    close([summary[name] for name in r["summary"]], [*r["summary"].values()])
    if "p_value" in expected:
        close(found.p_value, expected.p_value, 1e-4, 1e-200)
    if "hazard_tests" in r:
        statistics = table(summary, "proportional_hazards", "statistic").statistic
        close(sorted(statistics), sorted(r["hazard_tests"]), 1e-5, 1e-7)
    if "auc" in r:
        check_what_follows(summary, r)


def check_what_follows(summary, r):
    close(sorted(table(summary, "joint_tests", "statistic").statistic), sorted(r["joint_tests"]))
    for name in ("contrasts", "predictions", "risk_difference"):
        close(table(summary, name, "value", "std_error"), r[name])
    close(table(summary, "calibration", "rows", "predicted", "observed"), r["calibration"])
    error = (summary["auc_high"] - summary["auc_low"]) / 2 / 1.959964
    close([summary["auc"], error], r["auc"], 0, error / 100)  # it is ranked on a grid


def check_curves(found, r):
    summary = found.attrs["summary"]
    close(found, pd.DataFrame({name: r[name] for name in found}), atol=1e-12)
    close([summary[name] for name in r["summary"]], [*r["summary"].values()])
    close([*summary["medians"].values()], r["medians"], 0, summary["grid"] % 1)


@pytest.mark.parametrize(("name", "sites"), [*splits()])
def test_it_is_as_in_r(data, name, sites):
    case = CASES[name]
    frames = split(rows_of(data, case.data), sites, case.groups)
    assert len(frames) == sites and (case.groups or len(frames[0]) == 3)
    # quine is sorted, so that some of its sites have one level alone.
    found = ask(case.job, frames, categories=["Eth"] * (case.data == "quine"), **case.flags)
    (check_curves if case.job == "survival" else check_fit)(found, R[name])
