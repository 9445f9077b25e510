"""The sealed model, against a central one."""

import json

import numpy as np
import pytest

from peer.errors import InputError
from peer.jobs.recommend import baselines, sealed
from tests.jobs.recommend.test_commands import FILMTRUST, MOVIELENS
from tests.jobs.recommend.test_recommend import ASKED, TRAIN, plan_of
from tests.support.commands import run
from tests.support.filtering import (
    held_out,
    parse_csv,
    predict,
    predict_sealed,
    rows_of,
    save_rows,
    some_ratings,
)
from tests.support.networks import run_plan


@pytest.mark.parametrize(("users", "items"), [(30, 14), (14, 30)])
@pytest.mark.parametrize(("peers", "processes"), [("3", None), ("8", None), ("all", 4)])
@pytest.mark.parametrize("cells", [2**21, 50])
def test_without_its_noise_it_is_the_central_model(
    tmp_path, monkeypatch, users, items, peers, processes, cells
):
    for module in (baselines, sealed):
        monkeypatch.setattr(module, "_NOISE", 0)
    monkeypatch.setattr(sealed, "_CELLS_AT_ONCE", cells)
    train, test = held_out(some_ratings(users, items))
    asked = [*test, ("new", "i00", 1), ("u01", "new", 2), train[0]]
    found, facts = run_plan(plan_of(tmp_path, train, asked, peers, processes))
    assert facts["model"] == "sealed" and facts["gain"] > 0.5
    assert np.abs(found[:, 0] - predict_sealed(train, asked)).max() < 2e-3


def test_its_noise_is_small_and_fresh_at_any_scale(tmp_path):
    train = [(user, item, (rating - 7) * 2.0**40) for user, item, rating in TRAIN]
    plan = plan_of(tmp_path, train, [row[:2] for row in ASKED])
    # One run's 45 errors give their size to a tenth only.
    runs = [run_plan(plan) for _ in range(24)]
    found = np.array([values[:, 0] for values, _ in runs]) / 2.0**40 + 7
    assert np.std(found - predict_sealed(TRAIN, ASKED)) < 0.1
    gain = np.mean([facts["gain"] for _, facts in runs])
    assert np.sqrt(found.var(axis=0, ddof=1).mean()) == pytest.approx(0.02 * gain, rel=0.25)


def test_data_with_nothing_to_model(tmp_path):
    same = [(user, item, 3) for user, item, _ in TRAIN]
    assert run_plan(plan_of(tmp_path, same))[0] == pytest.approx(3)
    found, facts = run_plan(plan_of(tmp_path, min_raters=99))
    assert found[:, 0] == pytest.approx(predict_sealed(TRAIN, ASKED, 99))
    assert facts["modelled_items"] == 0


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
def test_where_it_cannot_run_auto_takes_bell_koren(tmp_path, network, reason):
    found, facts = run_plan(plan_of(tmp_path, **network))
    assert facts["model"] == "bell-koren" and reason in facts["not_sealed"]
    assert found[:, 0] == pytest.approx(predict(TRAIN, ASKED, "bell-koren"))
    with pytest.raises(InputError, match=f"cannot run: .*{reason}.*--model bell-koren"):
        plan_of(tmp_path, model="sealed", **network)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (("--peers", 2), ["cannot be sealed, since it takes three", "bell-koren gives ratings"]),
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
        (MOVIELENS, "8", 0.848),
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
    central, report = (
        predict_sealed(train, test),
        json.loads((tmp_path / "report.json").read_text()),
    )
    assert report["model"] == "sealed" and np.std(values - central) < 0.03
    assert report["rmse"] == pytest.approx(np.sqrt(np.mean((values - truth) ** 2)))
    assert report["rmse"] <= most
    assert abs(report["rmse"] - np.sqrt(np.mean((central - truth) ** 2))) < 0.001
