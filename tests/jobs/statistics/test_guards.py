"""What a peer sees of a question that is refused, and of one that is not."""

import numpy as np
import pytest

from peer.errors import MethodError
from peer.jobs.guards import Guards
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
REFUSED = [
    ("glm", {"formula": "days ~ age + ward"}, "'ward' has a level with under 5"),
    ("glm", {"formula": "days ~ age + flag"}, "one value in 'flag'"),
    ("glm", {"formula": "flag ~ age"}, "one value in 'flag'"),
    ("glm", {"formula": "days ~ age + I(row == 7)"}, "has a level with under 5"),
    ("glm", {"formula": "days ~ age", "where": "row < 2"}, "--where keeps under 5"),
    ("glm", {"formula": "days ~ age", "where": "row >= 2"}, "or leaves out under 5"),
    ("glm", {"formula": "days ~ gap", "where": "row >= 12"}, "those that have values"),
    ("describe", {"columns": ["age"], "where": "row < 2"}, "--where"),
    ("describe", {"columns": ["age"], "where": "not row in (4, 200)"}, "--where"),
    ("describe", {"columns": ["age,gap"], "where": "row >= 12"}, "--where"),
    ("pca", {"columns": ["age,flag"]}, "one value in 'flag'"),
    ("pca", {"columns": ["age,dose"], "where": "row >= 2"}, "--where"),
    ("cluster", {"clusters": 2, "columns": ["age,flag"]}, "one value in 'flag'"),
]


def beyond_verdicts(views):
    """What the peers read, but for the terms and a few answers of yes or no."""
    reads = [read for its in views.reads.values() for read in its if read.call != "tell"]
    assert reads
    return [its for its in reads if its.value.size > 8 or not np.isin(its.value, (0, 1)).all()]


@pytest.mark.parametrize(("job", "flags", "message"), REFUSED)
def test_a_refusal_opens_nothing(monkeypatch, job, flags, message):
    views = Views(monkeypatch)
    with pytest.raises(MethodError, match=f"^refused: .*{message}.*min_cell is 5") as caught:
        ask(job, unevenly(FRAME), **flags)
    assert "secret" not in str(caught.value) and not beyond_verdicts(views)


@pytest.mark.parametrize(("job", "flags"), [REFUSED[k][:2] for k in (0, 1, 5, 7)])
def test_that_check_sees_what_is_opened_with_no_guard(monkeypatch, job, flags):
    views = Views(monkeypatch)
    ask(job, unevenly(FRAME), min_cell=1, **flags)
    assert beyond_verdicts(views)


@pytest.mark.parametrize(
    ("terms", "message"), [("sex * kind", "has a cell with under 5"), ("sex * side", "a part of")]
)
def test_an_interaction_cannot_single_out_a_row(terms, message):
    ask("glm", unevenly(FRAME), formula=f"days ~ {terms.replace('*', '+')}")
    with pytest.raises(MethodError, match=message):
        ask("glm", unevenly(FRAME), formula=f"days ~ {terms}")


def test_counts_are_pooled_and_the_strictest_operator_decides():
    frames = unevenly(changed(clinic(), "ward", [0, 1, 10, 11, 200], "south"))
    assert "ward[T.south]" in ask("glm", frames, formula="days ~ ward").index
    plan = plan_of("glm", frames, formula="days ~ ward")
    vars(plan.parts[2])["guards"] = Guards(min_cell=6)
    with pytest.raises(MethodError, match="min_cell is 6"):
        outcomes_of(plan)


def test_no_peer_can_tell_which_site_has_a_level_or_what_a_rare_one_is(monkeypatch):
    views = Views(monkeypatch)

    def seen(rare, rows):
        views.reads.clear()
        frame = changed(
            changed(clinic().assign(ward="east"), "ward", rows, "south"), "ward", [9], rare
        )
        ask("describe", unevenly(frame), columns=["ward"])
        return [read.value.tolist() for read in views.reads[1] if read.call != "tell"]

    at_second, at_third, at_both = range(10, 16), range(200, 206), [10, 11, 12, 200, 201, 202]
    assert seen("secret", at_second) == seen("hidden", at_third) == seen("other", at_both)
    assert seen("secret", at_second) != seen("south", at_second)


@pytest.mark.parametrize("min_moves", [1, 5])
def test_steps_of_kmeans_show_a_row_unless_the_operators_forbid_it(monkeypatch, min_moves):
    views, rows = Views(monkeypatch), clinic(2000)[["age", "dose", "days"]]
    found = ask("cluster", unevenly(rows), clusters=5, standardise=True, min_moves=min_moves)
    steps = [r.value.reshape(4, 5) for r in views.reads[1] if r.site == "open_sums in kmeans"]
    moves = np.diff(steps, axis=0)[:, 1:].transpose(0, 2, 1).reshape(-1, 3)
    points = ((rows - rows.mean()) / rows.std(ddof=0)).to_numpy()
    shown = any(np.abs(points - its).max(axis=1).min() < 1e-9 for its in moves)
    assert shown == (min_moves == 1) == ("can work that row out" in found.attrs["cautions"])
    assert ("has not converged" in found.attrs["cautions"]) == (min_moves == 5)
