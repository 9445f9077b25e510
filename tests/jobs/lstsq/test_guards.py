"""On a real network, a regression has the same guards however it is asked for."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

from peer.errors import JobError, MethodError
from peer.jobs.guards import ModelGuards
from peer.jobs.lstsq.inputs import LeastSquaresInput
from peer.methods.twins import differences, sparse_differences
from tests.support.folders import amend
from tests.support.networks import loopback, regression_plan, run_plan, table_plan
from tests.support.problems import R, Y
from tests.support.views import Views

X, B = R[:, :1], Y[:, :1]


def guarded(plan, peers=None, **guards):
    for peer in peers or plan.parts:
        plan.parts[peer] = replace(plan.parts[peer], guards=ModelGuards(**guards))
    return plan


@pytest.mark.parametrize(
    ("usual", "rare", "refused"),
    [
        (0, [1], True),
        (1, [0], True),
        (2, [1, 1, 1, 1], True),
        (-0.0, [0.1] * 4, True),
        (0, [-1, 1], True),
        (0, [1] * 5, False),
        (1, [], False),
    ],
)
@pytest.mark.parametrize(("make", "apart"), [(table_plan, 1), (regression_plan, 7)])
def test_a_column_with_a_rare_side_is_refused(usual, rare, refused, make, apart):
    column = np.full(30, float(usual))
    column[np.arange(len(rare)) * apart] = rare
    plan = guarded(make(np.c_[X, column], B))
    if refused:
        with pytest.raises(MethodError, match=r"one value in (the column 'b'|column 2)\. Leave"):
            run_plan(plan)
    else:
        assert run_plan(plan)[0] == pytest.approx(np.linalg.lstsq(np.c_[X, column], B)[0])


@pytest.mark.parametrize("make", [table_plan, regression_plan])
@pytest.mark.parametrize("swap", [False, True])
def test_two_columns_that_differ_in_one_row_are_refused(make, swap):
    first, second = np.arange(30) < 12, (np.arange(30) < 13) ^ swap
    with pytest.raises(MethodError, match="say the same of all but under 5"):
        run_plan(guarded(make(np.c_[first, second, X], B)))


def test_a_sparse_matrix_has_the_differences_of_its_columns():
    table = np.random.default_rng(0).choice([0, 0, 1, 0.5], (40, 6))
    found = sparse_differences(scipy.sparse.csr_array(table))
    assert [k.tolist() for k in found] == [k.tolist() for k in differences([*table.T], 99)]


@pytest.mark.parametrize("least", [6, 20])
def test_the_guard_of_a_peer_that_is_no_hub_holds_for_all(monkeypatch, least):
    column, views = np.arange(30) % 6 == 0, Views(monkeypatch)
    plan = table_plan(np.c_[X, column], B, 30)
    far = next(peer for peer, others in plan.neighbours.items() if len(others) < 29)
    with pytest.raises(MethodError, match=f"min_cell is {least}"):
        run_plan(guarded(plan, [far], min_cell=least))
    assert views.of(1, "has_zero", "open_to_all") and not views.of(1, "total_is_zero", "open_rows")


async def test_a_split_has_them_until_every_operator_gives_them_up(tmp_path):
    """The control: the coefficient of a column with a single 1 is that row's target."""
    async with loopback(table_plan(np.eye(30)[:, 17:18], B, 3), tmp_path / "net") as network:
        for peer in (1, 2, 3):
            with pytest.raises(JobError, match="min_cell is 5"):
                await network.submit()
            assert not list(network.folder.glob("*/result.csv"))
            amend(network.folder / f"peer-{peer}/peer.toml", "policy", guard_lstsq=False)
        await network.submit()
        assert network.solution().item() == pytest.approx(B[17, 0])


def test_a_model_needs_ten_rows_for_each_coefficient():
    run_plan(guarded(table_plan(R[:, :3], B)))
    with pytest.raises(MethodError, match=r"4 parameters need 40 .*max_parameters is 0\.1"):
        run_plan(guarded(table_plan(R, B)))


def test_an_id_is_no_predictor(tmp_path):
    (file := tmp_path / "t.csv").write_text("case_id,age,y\n921,30,1\n105,40,3\n733,45,2\n")
    assert LeastSquaresInput(file, target="y").read((said := []).append).ids == ["age"]
    assert "left out" in said[0] and "'case_id'" in said[0]
