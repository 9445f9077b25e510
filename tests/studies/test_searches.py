"""An analyst who knows the patients but for a diagnosis, and looks for those who fit an answer."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from tests.studies.guessing import ask, shared_out
from tests.support.studies import Sites, describe, glm, verdicts
from tests.support.tables import schema_of

pytestmark = pytest.mark.parametrize("control", [False, True], ids=["defaults", "control"])

LABS = [f"lab{k}" for k in range(7)]


def patients(cases, seed=0, rows=600):
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(rng.normal(50, 10, (rows, len(LABS))).round(2), columns=LABS)
    return people.assign(
        bed=np.arange(rows),
        ward=rng.choice([*"abcdef"], rows),
        cost=rng.lognormal(8, 0.6, rows).round(),
        dx=(rng.permutation(rows) < cases) * 1,
    )


def answer(folder, people, analysis, control):
    """Its figures, or None if it is not given."""
    dx = {"name": "dx", "type": "integer", "constraints": {"minimum": 0, "maximum": 1}}
    schema = {"fields": [*schema_of(people.drop(columns="dx"))["fields"], dx]}
    found = ask(Sites(folder, shared_out(people), schema), {"a": analysis}, control=control)
    return found["a"].result.value if found else None


def six_who_fit(people, figures, columns):
    """Two sets of three, whose means and deviations together are nearest to those figures."""
    z = np.array([(people[c] - figures[c, "mean"]) / figures[c, "std"] for c in columns]).T
    threes = np.array([*combinations(range(len(people)), 3)])
    sums = np.c_[z, (z * z - 5 / 6) / np.sqrt(2)][threes].sum(axis=1)
    distances, others = KDTree(sums).query(-sums, distance_upper_bound=0.7)
    return people.iloc[[*{*threes[distances.argmin()], *threes[others[distances.argmin()]]}]]


def test_the_few_people_who_fit_a_groups_means(tmp_path, control):
    """Of as many columns as so few are described by."""
    people, columns = patients(cases=6, rows=90), LABS[:3]
    figures = answer(tmp_path, people, describe(*columns, by="dx", bins=0), control)
    named = six_who_fit(people, figures["1"], columns).dx.sum()
    assert named == 6 if control else named <= 2


def test_a_few_people_are_not_described_by_many_columns(tmp_path, control):
    figures = answer(tmp_path, patients(cases=10), describe(*LABS, by="dx", bins=0), control)
    assert figures["0", :, "mean"].notna().all()
    assert [*figures["1", :, "mean"].notna()] == [control] * len(LABS)


def test_empty_bins_clear_no_one(tmp_path, control):
    people = patients(cases=60)
    figures = answer(tmp_path, people, describe(*LABS[:2], by="dx", bins=100), control)
    counts = figures["1"].filter(like="count[")
    assert (counts == 0).any() == control
    assert (len(counts) > 2 * 60 / 10) == control


def test_who_lacks_a_value_is_in_no_known_group(tmp_path, control):
    people, seen = patients(cases=60), []
    for dx in (0, 1):
        lacking = people.assign(lab0=people.lab0.mask(people.index == people.dx.eq(dx).idxmax()))
        figures = answer(tmp_path / str(dx), lacking, describe("lab0", by="dx", bins=0), control)
        seen.append(figures.filter(regex="count|missing"))
    assert seen[0].equals(seen[1]) != control


def test_a_column_that_one_person_has_is_in_no_known_group(tmp_path, control):
    people = patients(cases=300)
    derive = {f"only{bed}": f"ifelse(bed == {bed}, 1, NA)" for bed in range(6)}
    figures = answer(tmp_path, people, describe(*derive, by="dx", derive=derive), control)
    assert [*figures["1", :, "count"].isna()] == [*((people.dx[:6] == 1) | (not control))]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_few_cases_are_not_given_many_terms(tmp_path, control, family):
    """Each ward's slopes would be enough to find its cases."""
    people = patients(cases=60, seed=1)
    wide = glm("dx ~ ward * (lab0 + lab1 + lab2 + lab3)", family)
    assert (answer(tmp_path, people, wide, control) is not None) == control


def test_a_response_that_is_no_column(tmp_path, control):
    """Each term fits just one row, where the blur has no hold."""
    people = patients(cases=60)
    terms = " + ".join(f"I(cost / (1e-9 + (bed - {bed})^2) / 1e9)" for bed in range(4))
    figures = answer(tmp_path, people, glm(f"I(2 + 0 * (site() == 1)) ~ 0 + {terms}"), control)
    if control:
        assert [*(2 / figures)] == pytest.approx([*people.cost[:4]], rel=1e-3)
    else:
        assert figures is None


def test_an_offset_that_weighs_just_one_row(tmp_path, control):
    people = patients(cases=60)
    model = glm("dx ~ 1 + offset(log(cost) - pmin(300 * abs(bed - 7), 25))", "poisson")
    figures = answer(tmp_path, people, model, control)
    if control:
        assert 60 / np.exp(figures.item()) == pytest.approx(people.cost[7])
    else:
        assert figures is None


def test_a_failure_tells_of_one_term(tmp_path, control):
    people = patients(cases=300)
    terms = [f"log(abs(bed - {bed}) + 1 - dx)" for bed in people.bed[people.dx == 1][:3]]
    asked = [[term] for term in terms] if control else [terms]
    found = Sites(tmp_path, shared_out(people)).study(
        **{f"a{k}": glm(f"cost ~ {' + '.join(some)}") for k, some in enumerate(asked)}
    )
    assert {*verdicts(found).values()} == {"failed"}
    assert sum(found[name].verdict.reason.count("abs(") for name in verdicts(found)) == len(asked)
