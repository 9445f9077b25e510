"""The sealed model, against a central one."""

import json

import numpy as np
import pytest

from peer.errors import InputError
from peer.jobs.recommend import baselines, sealed
from peer.jobs.recommend.job import JOB, NO_ITEMS
from tests.jobs.recommend.test_commands import FILMTRUST, MOVIELENS
from tests.jobs.recommend.test_recommend import ASKED, TRAIN, fitted_by, plan_of
from tests.support.commands import run
from tests.support.filtering import (
    held_out,
    parse_csv,
    predict,
    predict_sealed,
    rows_of,
    save_rows,
    some_ratings,
    users_by_process,
)
from tests.support.networks import run_plan


@pytest.mark.parametrize(("users", "items"), [(30, 14), (14, 30)])
@pytest.mark.parametrize(("peers", "processes"), [("3", None), ("8", None), ("all", 4)])
@pytest.mark.parametrize("cells", [2**21, 50])
def test_without_its_noise_it_is_the_central_model(
    tmp_path, monkeypatch, users, items, peers, processes, cells
):
    for module in (baselines, sealed):
        monkeypatch.setattr(module, "NOISE", 0)
    monkeypatch.setattr(sealed, "CELLS_AT_ONCE", cells)
    train, test = held_out(some_ratings(users, items))
    asked = [*test, ("new", "i00", 1), ("u01", "new", 2), train[0]]
    found, facts = run_plan(plan := plan_of(tmp_path, train, asked, peers, processes))
    assert facts["model"] == "sealed" and facts["gain"] > 0.5
    assert np.abs(found[:, 0] - predict_sealed(train, asked, users_by_process(plan))).max() < 2e-3


def test_its_noise_is_small_and_fresh_at_any_scale(tmp_path):
    train = [(user, item, (rating - 7) * 2.0**40) for user, item, rating in TRAIN]
    plan = plan_of(tmp_path, train, [row[:2] for row in ASKED])
    found = np.array([run_plan(plan)[0][:, 0] for _ in range(8)]) / 2.0**40 + 7
    assert np.std(found - predict_sealed(TRAIN, ASKED, users_by_process(plan))) < 0.3
    assert found.std(axis=0).mean() > 0.02


def test_data_with_nothing_to_model(tmp_path):
    same = [(user, item, 3) for user, item, _ in TRAIN]
    assert run_plan(plan_of(tmp_path, same))[0] == pytest.approx(3)
    for least in (99, 10**9):
        found, facts = run_plan(plan := plan_of(tmp_path, min_raters=least))
        expected = predict_sealed(TRAIN, ASKED, users_by_process(plan), least)
        assert found[:, 0] == pytest.approx(expected)
        assert JOB.doubts(facts) == [NO_ITEMS]


@pytest.mark.parametrize(
    ("processes", "least", "enough", "too_few"),
    [
        (3, 5, [(3, 3), (2, 2, 1), (4, 2, 1)], [(4,), (4, 2), (4, 1, 1), (2, 2)]),
        (5, 5, [(2, 2, 2), (4, 2, 1, 1), (1,) * 5], [(4, 4), (4, 4, 1), (4, 1, 1, 1)]),
        (3, 2, [(1, 1)], [(4,)]),
        (5, 1, [(1,)], []),
    ],
)
@pytest.mark.parametrize("hosted", [1, 4])
def test_a_process_counts_for_only_so_many_raters(
    tmp_path, processes, least, enough, too_few, hosted
):
    """Each case is an item's raters at each process, which has four users among `hosted` peers."""
    train = [(user, 99, user % 5) for user in range(4 * processes)]
    for item, raters in enumerate(enough + too_few):
        train += [(4 * at + k, item, 3) for at, number in enumerate(raters) for k in range(number)]
    plan = plan_of(tmp_path, train, 1, str(processes * hosted), processes, min_raters=least)
    assert list(fitted_by(plan)[1][0].modelled) == [*range(len(enough)), len(enough + too_few)]


def test_a_handful_of_ratings_gives_mild_predictions_and_a_warning(tmp_path):
    train = [("ann", "A", 5), ("ann", "B", 5), ("ann", "C", 1), ("bob", "A", 1), ("bob", "B", 2)]
    train += [("bob", "C", 5), ("cy", "A", 5), ("di", "C", 5)]
    found, facts = run_plan(plan_of(tmp_path, train, [("cy", "B"), ("di", "B")], min_raters=2))
    assert facts["modelled_items"] == 3 and found == pytest.approx(3.85, abs=1.1)
    assert "only 8 ratings" in JOB.doubts(facts)[0]
    assert not JOB.doubts(run_plan(plan_of(tmp_path))[1])


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        ({"peers": "2"}, "three processes"),
        ({"processes": 2}, "three processes"),
        ({"scheme": "mask"}, "not mask"),
        ({"verify": True}, "--verify"),
        ({"ridge": 0.3}, "--ridge"),
    ],
)
def test_where_it_cannot_run_bell_koren_does_only_by_name(tmp_path, network, reason):
    for model in ("auto", "sealed"):
        with pytest.raises(InputError, match=f"cannot run: .*{reason}.*--model bell-koren"):
            plan_of(tmp_path, model=model, **network)
    found, _ = run_plan(plan_of(tmp_path, model="bell-koren", **network))
    assert found[:, 0] == pytest.approx(predict(TRAIN, ASKED, "bell-koren"))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (("--peers", 2, "--model", "bell-koren"), ["bell-koren gives ratings"]),
        (("--peers", 3, "--model", "weights"), ["weights gives ratings away"]),
        (("--peers", 3), []),
    ],
)
def test_an_open_model_warns(tmp_path, words, said):
    ratings = save_rows(tmp_path / "r.csv", TRAIN)
    lines = run("peer", "run", "recommend", ratings, "--top", 1, *words).stderr.splitlines()
    warnings = [line for line in lines if line.startswith("warning:")]
    assert all(part in line for part, line in zip(said, warnings, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "peers", "most"),
    [
        (FILMTRUST, "8", 0.781),
        pytest.param(MOVIELENS, "8", 0.850, marks=pytest.mark.long),
        pytest.param(MOVIELENS, "3", 0.850, marks=pytest.mark.long),
        pytest.param(FILMTRUST, "all", 0.781, marks=pytest.mark.long),
    ],
)
def test_the_defaults_on_real_ratings(data, tmp_path, name, peers, most):
    train, test = held_out(rows_of(data / "ratings" / name))
    done = run(
        *("peer", "run", "recommend", save_rows(tmp_path / "train.csv", train)),
        *("--predict", save_rows(tmp_path / "test.csv", test)),
        *("--peers", peers, "--report", tmp_path / "report.json"),
    )
    found = parse_csv(done.stdout, "user", "item", "prediction")
    values, truth = (np.array([row[2] for row in rows]) for rows in (found, test))
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["rmse"] == pytest.approx(np.sqrt(np.mean((values - truth) ** 2)))
    assert report["model"] == "sealed" and report["rmse"] <= most
    central = predict_sealed(train, test, users_by_process(plan_of(tmp_path, train, test, peers)))
    assert np.std(values - central) < 0.2
