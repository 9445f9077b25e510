"""As in test_leaks.py, for the methods that read descriptions."""

import numpy as np
import pandas as pd
import pytest

from tests.studies.guessing import (
    FILTERS,
    ask,
    count_noise,
    error_from_filters,
    judge,
    patients,
    shared_out,
    updated,
)
from tests.support.studies import Sites, describe

pytestmark = pytest.mark.parametrize("control", [False, True], ids=["defaults", "control"])

PEOPLE = patients()


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=[pytest.mark.long] * (m != "two filters")) for m in FILTERS]
)
def test_subtracting_means(tmp_path, control, method):
    share = error_from_filters(tmp_path, "describe", *FILTERS[method], control=control)
    judge(share, control=control)


def error_in_withheld_cells(folder, sets, *, control, seed=None):
    """From the counts of stages in those `sets` of wards, beside a table of wards by stage."""
    rng, wards = np.random.default_rng(3), [f"w{k}" for k in range(8)]
    people = PEOPLE[["age"]].assign(
        ward=rng.choice(wards, 600),
        stage=rng.choice(list("abcdefg"), 600, p=[0.5, 0.3, *[0.04] * 5]),
    )
    true = pd.crosstab(people.ward, people.stage)
    sets = {f"set{k}": [wards[w] for w in some] for k, some in enumerate(sets)}
    sites = Sites(folder, shared_out(people), seed=seed)
    table = sites.study(table=describe("stage", by="ward"))["table"].result.value
    analyses = {
        name: describe("stage", where=f"ward in {tuple(some)}") for name, some in sets.items()
    }
    found, ours, guessed = ask(sites, analyses, control=control), [], []
    for stage, truth in true.items():
        blank = np.isnan([table[ward, "stage", f"count[{stage}]"] for ward in wards])
        # The published table has the rest to within 5, and a blank is under 5, and seldom 0.
        guess = np.nan_to_num([table[ward, "stage", f"count[{stage}]"] for ward in wards], nan=2.5)
        weights, counts, noise = [], [], []
        for name, one in found.items():
            if not np.isnan(count := one.result.value.get(("stage", f"count[{stage}]"), np.nan)):
                rounded = "counts_rounded_to_5" in one.result.attrs["summary"]
                weights.append(np.isin(wards, sets[name]))
                counts.append(count)
                noise.append(count_noise(one, count, rounded=rounded))
        estimate = updated(guess, np.where(blank, 1.5, 2.0), weights, counts, noise)
        ours += [*(estimate.clip(0, 4) - truth)[blank]]
        guessed += [*(guess - truth)[blank]]
    print(f"{(np.abs(ours) < 0.5).sum()} of {len(ours)} cells exactly")
    return np.linalg.norm(ours) / np.linalg.norm(guessed)


def test_withheld_cells(tmp_path, control):
    """One draw of the noise can be lucky for either side, so several are pooled."""
    sets = [range(8), *([w for w in range(8) if w != out] for out in range(8))]
    errors = [
        error_in_withheld_cells(tmp_path / seed, sets, control=control, seed=seed.encode())
        for seed in ("0" if control else "0123")
    ]
    judge(np.sqrt(np.mean(np.square(errors))), control=control)


@pytest.mark.long
def test_withheld_cells_from_many_sets_of_wards(tmp_path, control):
    """Each count is rounded another way, so the rounding would average out.

    The first two sets are counted exactly, and alone give 0.901. So a draw can fall either side.
    """
    rng = np.random.default_rng(0)
    sets = [range(8), *(sorted(rng.permutation(8)[: rng.integers(4, 7)]) for _ in range(30))]
    judge(error_in_withheld_cells(tmp_path, sets, control=control), control=control)
