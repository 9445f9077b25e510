"""Ways to one person's outcome through the models. Each control has the operators release it."""

import numpy as np
import pandas as pd
import pytest

from tests.studies.guessing import in_full, shared_out
from tests.support.studies import Sites, glm, verdicts
from tests.support.tables import schema_of

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "bed": np.arange(300),
        "cost": RNG.normal(100, 20, 300).round(1),
        "hiv": (RNG.random(300) < 0.5) * 1,
        "day": RNG.integers(1, 61, 300),
        "died": (RNG.random(300) < 0.6) * 1,
    }
)


def ask(folder, tables, analyses, *, control):
    schema = schema_of(pd.concat(tables))
    for field in (field for field in schema["fields"] if field["name"] == "day"):
        field |= {"type": "integer", "constraints": {"minimum": 0, "maximum": 63}}
    sites = Sites(folder, tables, schema)
    found = (
        sites.study(released=[*analyses], **in_full(analyses))
        if control
        else sites.study(**analyses)
    )
    found.pop("the cohort")
    return found


def summary(found):
    return found.result.attrs["summary"]


def curves(*times, **flags):
    return {"job": "survival", "formula": "Surv(day, died) ~ 1", "times": times, **flags}


both = pytest.mark.parametrize("control", [False, True])


@both
def test_a_clustered_error_that_is_one_residual(tmp_path, control):
    """Of the nine on the drug, one is alone at the third site."""
    people = PEOPLE.assign(drug=np.where(PEOPLE.bed.isin([*range(0, 24, 3), 2]), "yes", "no"))
    asked = glm("cost ~ drug", errors="cluster:site()", predict=["drug = 'yes'"])
    (found,) = ask(tmp_path, shared_out(people), {"a": asked}, control=control).values()
    if control:
        (line,) = summary(found)["predictions"]
        residual = line["std_error"] * 9 / np.sqrt(3 * 299 / 298)
        assert residual == pytest.approx(abs(people.cost[2] - line["value"]))
    else:
        assert "outside its largest cluster" in found.verdict.reason


@both
def test_a_random_intercept_for_a_site_of_one(tmp_path, control):
    people = PEOPLE.assign(cost=PEOPLE.cost + np.repeat([-300, 0, 300], [1, 150, 149]))
    tables, asked = [people[:1], people[1:151], people[151:]], glm("cost ~ 1 + (1 | site())")
    (found,) = ask(tmp_path, tables, {"a": asked}, control=control).values()
    if control:
        guess = 3 * found.result.value.item() - sum(table.cost.mean() for table in tables[1:])
        assert guess == pytest.approx(people.cost[0], abs=2)
    else:
        assert "outweighs the rest" in found.verdict.reason


def test_one_missed_visit_does_not_hold_a_random_intercept(tmp_path):
    people = PEOPLE.assign(id=PEOPLE.bed // 3, cost=PEOPLE.cost + PEOPLE.bed // 3 % 7 * 9)[1:]
    tables = [people[people.id % 3 == site] for site in range(3)]
    (found,) = ask(tmp_path, tables, {"a": glm("cost ~ hiv + (1 | id)")}, control=False).values()
    assert found.verdict.state == "exact"


@both
def test_a_row_that_a_link_gives_all_the_weight(tmp_path, control):
    x = np.r_[4.5, np.linspace(-2, 2, 299)]
    people = PEOPLE.assign(x=x, y=np.exp(1 + x) + (PEOPLE.cost - 100) / 7)
    asked = glm("y ~ x", link="log", predict=["x = 4.5"])
    (found,) = ask(tmp_path, shared_out(people), {"a": asked}, control=control).values()
    if control:
        assert summary(found)["predictions"][0]["value"] == pytest.approx(people.y[0], abs=0.3)
    else:
        assert "outweighs the rest" in found.verdict.reason


@both
@pytest.mark.parametrize(
    "asked",
    [
        glm("rare ~ 1", "binomial"),
        {"job": "cox", "formula": "Surv(day, rare) ~ cost", "weights": "5000 - bed"},
    ],
    ids=["glm", "cox"],
)
def test_a_rare_outcome_in_two_large_cohorts(tmp_path, asked, control):
    """The usual blur on 40 cases is a tenth of one, however many rows there are."""
    people = pd.concat([PEOPLE] * 14).assign(
        bed=range(4200), rare=(np.arange(4200) % 105 == 104) * 1
    )
    analyses = {f"a{end}": asked | {"where": f"bed < {end}"} for end in (4199, 4200)}
    found = ask(tmp_path, shared_out(people), analyses, control=control)
    if control and asked["job"] == "cox":
        assert np.diff([summary(one)["events"] for one in found.values()]) == 1
    elif control:
        odds = np.exp([one.result.value.item() for one in found.values()])
        assert np.diff(odds / (1 + odds) * [4199, 4200]) == pytest.approx(1)
    else:
        assert [state == "exact" for state in verdicts(found).values()] == [True, False]


@both
def test_a_weight_of_nothing_as_a_filter(tmp_path, control):
    people = PEOPLE.assign(other=PEOPLE.cost[::-1].to_numpy())
    end = int(people.bed[people.hiv == 1].iloc[-1])
    analyses = {
        name: glm(f"{name} ~ 1", weights="hiv", where=f"bed < {end + k}")
        for k, name in enumerate(["cost", "other"])
    }
    first, second = ask(tmp_path, shared_out(people), analyses, control=control).values()
    if control:
        assert summary(second)["rows_used"] - summary(first)["rows_used"] == 1
    else:
        assert second.verdict.state != "exact"


def test_curves_of_two_near_cohorts_get_one_verdict_whatever_the_outcome(tmp_path):
    analyses = {f"a{end}": curves(20, 40, where=f"bed < {end}") for end in (299, 300)}
    found = []
    for died in (0, 1):
        people = PEOPLE.copy()
        people.loc[299, ["day", "died"]] = 10, died
        found.append(
            verdicts(ask(tmp_path / str(died), shared_out(people), analyses, control=False))
        )
    assert found[0] == found[1] and found[0]["a300"] != "exact"


@both
def test_two_times_with_one_event_between_them(tmp_path, control):
    people = PEOPLE.assign(day=PEOPLE.day.replace(31, 32))
    people.loc[0, ["day", "died"]] = 31, 1
    analyses = {"a": curves(30, 31), "b": curves(31)}
    first, second = ask(tmp_path, shared_out(people), analyses, control=control).values()
    survival, at_risk = first.result.survival.to_numpy(), first.result.at_risk.to_numpy()
    if control:
        assert (1 - survival[1] / survival[0]) * at_risk[1] == pytest.approx(1)
    else:
        assert np.isnan(survival).tolist() == [False, True] and not (at_risk % 5).any()
        assert second.verdict.state != "exact"


def test_daily_times_are_thinned_whatever_the_days_of_the_events(tmp_path):
    """Or the blanks would show the day of every fifth event, to the members too."""
    people = PEOPLE.assign(died=PEOPLE.died * (PEOPLE.bed % 3 == 0))
    found = ask(tmp_path, shared_out(people), {"a": curves(*range(3, 41))}, control=False)["a"]
    days = found.result.survival.dropna().index.get_level_values("time")
    assert len(days) > 2 and not (days % 8).any()
