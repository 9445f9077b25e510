"""What a peer sees of a question that is refused, and of one that is not."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from peer.errors import InputError, MethodError
from peer.stats.guards import Guards
from tests.support.networks import outcomes_of
from tests.support.statistics import ask, changed, clinic, plan_of, unevenly
from tests.support.views import Views

FRAME = changed(clinic(), "ward", [77], "secret").assign(
    row=np.arange(240), flag=np.arange(240) != 30, gap=clinic().dose.where(clinic().index > 9)
)
FRAME["flag"] += 0
FRAME["side"] = np.where(
    FRAME.sex == "f", FRAME.index != FRAME.index[FRAME.sex == "f"][0], FRAME.died
)
FRAME["kind"] = np.where(
    (FRAME.sex == "f") & (FRAME.index > 3), "a", np.where(FRAME.died, "a", "b")
)
FRAME.loc[FRAME.index[FRAME.sex == "f"][0], "kind"] = "b"
FRAME["ever"] = FRAME.smoker ^ (FRAME.index == 50)
FRAME["alive"] = np.where(FRAME.index == 50, FRAME.died, 1 - FRAME.died)
FRAME["unit"] = changed(clinic(), "ward", clinic().index[clinic().ward == "east"][9], "west").ward
FRAME["wing"] = clinic().ward.replace({"east": "z", "north": "y", "west": "x"})
FRAME["patient_id"] = [f"p{k // 6}" for k in FRAME.index]
REFUSED = [
    ("glm", {"formula": "days ~ age + flag"}, "one value in 'flag'"),
    ("glm", {"formula": "flag ~ age"}, "one value in 'flag'"),
    ("glm", {"formula": "days ~ age + I(row == 7)"}, "has no two levels with 5 people"),
    ("glm", {"formula": "days ~ age", "where": "row < 2"}, "under 5 people pass its filter"),
    ("describe", {"columns": ["age"], "where": "row < 2"}, "under 5 people pass its filter"),
    ("pca", {"columns": ["age,flag"]}, "one value in 'flag'"),
    ("cluster", {"clusters": 2, "columns": ["age,flag"]}, "one value in 'flag'"),
]
SINGLING_OUT = [
    ("glm", {"formula": "dose ~ I(row > 99) + I(row <= 100)"}, "dose"),
    ("glm", {"formula": "dose ~ died + age + alive"}, "dose"),
    ("glm", {"formula": "days ~ sex * side"}, "days"),
    ("glm", {"formula": "dose ~ age + I(age + 1e-8 * exp(-99 * (row - 7)^2))"}, "dose"),
    ("glm", {"formula": "I(dose + 1e6 * days * exp(-99 * (row - 7)^2)) ~ sex"}, "dose"),
    ("describe", {"columns": ["z"], "derive": ["z = dose + days * (row == 7)"]}, "dose"),
    ("pca", {"columns": ["age,smoker,dose,ever"]}, "age"),
]


def beyond_verdicts(views):
    """What the peers read, but for the terms and a few answers of yes or no."""
    reads = [read for seen in views.reads.values() for read in seen if read.call != "tell"]
    assert reads
    # There are five on how many sites fill in each column.
    many = [r for r in reads if r.value.size > (5 * 4 if "_check_holders" in r.site else 8)]
    return [*many, *(read for read in reads if not np.isin(read.value, (0, 1)).all())]


@pytest.mark.parametrize(("job", "flags", "message"), REFUSED)
def test_a_refusal_opens_nothing(monkeypatch, job, flags, message):
    views = Views(monkeypatch)
    with pytest.raises(MethodError, match=f"^refused: .*{message}.*min_cell is 5") as caught:
        ask(job, unevenly(FRAME), **flags)
    assert "secret" not in str(caught.value) and not beyond_verdicts(views)


@pytest.mark.parametrize(("job", "flags"), [REFUSED[k][:2] for k in (0, 2, 4, 5)])
def test_that_check_sees_what_is_opened_with_no_guard(monkeypatch, job, flags):
    views = Views(monkeypatch)
    ask(job, unevenly(FRAME), min_cell=1, **flags)
    assert beyond_verdicts(views)


@pytest.mark.parametrize(("job", "flags", "column"), SINGLING_OUT)
def test_a_design_that_singles_someone_out_opens_no_figure(monkeypatch, job, flags, column):
    views = Views(monkeypatch)
    with pytest.raises(MethodError, match=f"^refused: it would show one person's '{column}'"):
        ask(job, unevenly(FRAME), **flags)
    assert (views.numbers(1) % 1 == 0).all()  # verdicts, and numbers of rows
    ask(job, unevenly(FRAME), min_cell=1, **flags)
    assert not (views.numbers(1) % 1 == 0).all()


def test_an_interaction_has_no_small_cell():
    ask("glm", unevenly(FRAME), formula="days ~ sex + kind")
    with pytest.raises(MethodError, match="has a cell with under 5"):
        ask("glm", unevenly(FRAME), formula="days ~ sex * kind")


@pytest.mark.parametrize("where", ["row >= 2", "row != 7", "age <= 89"])
def test_a_filter_may_leave_out_as_few_rows_as_it_likes(where):
    found, kept = ask("glm", unevenly(FRAME), formula="days ~ age", where=where), FRAME.query(where)
    assert 0 < len(FRAME) - len(kept) < 5
    np.testing.assert_allclose(found.value, smf.ols("days ~ age", kept).fit().params, 1e-9)


def test_rare_levels_are_merged_or_else_their_rows_are_left_out():
    found = ask("glm", unevenly(FRAME), formula="days ~ age + ward")
    expected = smf.ols("days ~ age + ward", FRAME.drop(77)).fit()
    np.testing.assert_allclose(found.value, expected.params, 1e-9)
    assert found.attrs["summary"]["rows_dropped"] == 1 and "left out" in found.attrs["cautions"]

    frame = changed(FRAME, "ward", range(100, 104), "hidden")
    found = ask("glm", unevenly(frame), formula="days ~ age + ward")
    merged = frame.replace({"ward": {"secret": "z", "hidden": "z"}})
    np.testing.assert_allclose(found.value, smf.ols("days ~ age + ward", merged).fit().params, 1e-9)
    assert found.index[3] == "ward[T.(other)]" and "merged" in found.attrs["cautions"]


def test_a_level_that_is_rare_once_others_are_left_out_goes_too():
    frame = changed(FRAME, "sex", range(73, 78), "x")
    found = ask("glm", unevenly(frame), formula="days ~ sex + ward")
    expected = smf.ols("days ~ sex + ward", frame.drop(range(73, 78))).fit()
    np.testing.assert_allclose(found.value, expected.params, 1e-9)


def test_two_columns_that_nearly_agree_would_give_a_row():
    found = ask("glm", unevenly(FRAME), formula="dose ~ smoker + ever", min_cell=1).value
    alone = "smoker[T.True]" if FRAME.smoker[50] else "ever[T.True]"
    assert found["Intercept"] + found[alone] == pytest.approx(FRAME.dose[50])
    with pytest.raises(MethodError, match="one person's 'dose'"):
        ask("glm", unevenly(FRAME), formula="dose ~ smoker + ever")
    with pytest.raises(MethodError, match="one person's 'dose'"):
        ask("glm", unevenly(FRAME), formula="dose ~ unit + wing")


def test_a_comparison_cannot_pick_out_a_person():
    with pytest.raises(InputError, match="names and ids are never variables"):
        ask("glm", unevenly(FRAME), formula="dose ~ I(patient_id == 'p7')")


@pytest.mark.parametrize("min_cell", [1, 5])
def test_the_mean_of_a_few_values_among_zeros_is_withheld(min_cell):
    frame = changed(clinic().assign(cost=0.0), "cost", [10, 100], [812.5, 12345.67])
    found = ask("describe", unevenly(frame), columns=["cost"], min_cell=min_cell).value["cost"]
    assert found[["mean", "std"]].isna().tolist() == [min_cell == 5] * 2


def test_a_column_that_few_sites_fill_in():
    first, second, third = unevenly(clinic())
    first, columns = first.assign(dose=np.nan), ["age,dose"]
    assert not ask("pca", [first, second, third], columns=["age,days"]).attrs["cautions"]
    found = ask("pca", [first, second, third], columns=columns)
    assert "just two peers have values in 'dose'" in found.attrs["cautions"]
    frames = [first, second.assign(dose=np.nan), third]
    with pytest.raises(MethodError, match="under 2 peers have values in 'dose',"):
        ask("describe", frames, columns=columns)
    assert len(ask("describe", frames, epsilon=1, bounds=["dose=0:20"]))


def test_counts_are_pooled_and_the_strictest_operator_decides():
    frames = unevenly(changed(clinic(), "ward", [0, 1, 10, 11, 200], "south"))
    assert "ward[T.south]" in ask("glm", frames, formula="days ~ ward").index
    plan = plan_of("glm", frames, formula="days ~ ward")
    vars(plan.parts[2])["guards"] = Guards(min_cell=6)
    assert "ward[T.south]" not in outcomes_of(plan)[1].result.ids


def test_no_peer_can_tell_which_site_has_a_level_or_which_is_rare(monkeypatch):
    views, levels = Views(monkeypatch), ["east", "hidden", "other", "secret", "south"]
    dictionary = {"fields": [{"name": "ward", "constraints": {"enum": levels}}]}

    def seen(rare, rows):
        views.reads.clear()
        frame = changed(
            changed(clinic().assign(ward="east"), "ward", rows, "south"), "ward", [9], rare
        )
        ask("describe", unevenly(frame), columns=["ward"], dictionary=dictionary)
        return [read.value.tolist() for read in views.reads[1] if read.call != "tell"]

    at_second, at_third, at_both = range(10, 16), range(200, 206), [10, 11, 12, 200, 201, 202]
    assert seen("secret", at_second) == seen("hidden", at_third) == seen("other", at_both)
    assert seen("secret", at_second) != seen("south", at_second)


@pytest.mark.parametrize(
    ("job", "flags"),
    [
        ("glm", {"formula": "days ~ dose"}),
        ("pca", {"columns": ["age,dose"]}),
        ("describe", {"columns": ["age"], "where": ["dose > 0"]}),
        ("describe", {"columns": ["age"], "where": ["site() != 1"], "min_cell": 1}),
    ],
)
def test_an_answer_says_how_many_sites_gave_rows(job, flags):
    first, *others = frames = [clinic()[k::4] for k in range(4)]
    whole = ask(job, frames, **flags | {"where": None})
    assert whole.attrs["summary"]["sites"] == 4 and "sites" not in whole.attrs["cautions"]
    found = ask(job, [first.assign(dose=np.nan), *others], **flags)
    assert found.attrs["summary"]["sites"] == 3
    assert "only 3 of the 4 sites gave rows" in found.attrs["cautions"]


def test_a_description_names_a_column_that_a_site_leaves_empty():
    first, *others = (clinic()[k::4] for k in range(4))
    found = ask("describe", [first.assign(dose=np.nan), *others], columns=["age,dose"])
    assert "some of the 4 sites have no value in 'dose'." in found.attrs["cautions"]
