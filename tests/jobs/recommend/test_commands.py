"""Recommendation on real data and real processes."""

import json

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.filtering import (
    held_out,
    parse_csv,
    predict,
    rows_of,
    save_rows,
)

FILMTRUST, MOVIELENS = "filmtrust/ratings.txt.gz", "ml-latest-small/ratings.csv.gz"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "peers", "most"),
    [
        (FILMTRUST, "bell-koren", "8", 0.78),
        (FILMTRUST, "weights", "3", 0.78),
        pytest.param(MOVIELENS, "bell-koren", "3", 0.845, marks=pytest.mark.long),
        pytest.param(FILMTRUST, "weights", "8", 0.78, marks=pytest.mark.long),
        pytest.param(MOVIELENS, "bell-koren", "8", 0.845, marks=pytest.mark.long),
        pytest.param(FILMTRUST, "bell-koren", "all", 0.78, marks=pytest.mark.long),
    ],
)
def test_predictions_match_a_central_model(data, tmp_path, name, model, peers, most):
    train, test = held_out(rows_of(data / "ratings" / name))
    done = run(
        *("peer", "run", "recommend", save_rows(tmp_path / "train.csv", train)),
        *("--predict", save_rows(tmp_path / "test.csv", test), "--model", model),
        *("--peers", peers, "--report", tmp_path / "report.json"),
    )
    found = parse_csv(done.stdout, "user", "item", "prediction")
    assert [row[:2] for row in found] == [row[:2] for row in test]
    values, truth = (np.array([row[2] for row in rows]) for rows in (found, test))
    assert np.abs(values - predict(train, test, model)).max() < 1e-6
    rmse = json.loads((tmp_path / "report.json").read_text())["rmse"]
    assert rmse == pytest.approx(np.sqrt(np.mean((values - truth) ** 2))) and rmse <= most
    assert f"RMSE {rmse:.4f}" in done.stderr


def test_ids_come_back_as_text_that_no_spreadsheet_runs(tmp_path):
    rows = [("=1+1", "@x", 1), ("007", "café", 5), ("7", 'a,"b"', 3)]
    ratings = save_rows(tmp_path / "r.csv", rows)
    done = run("peer", "run", "recommend", ratings, "--top", 1, "--model", "bell-koren")
    found = parse_csv(done.stdout, "user", "item", "prediction")
    assert [row[:2] for row in found] == [("7", "café"), ("007", 'a,"b"'), ("'=1+1", "café")]
