"""Trust and recommendation on real data and real processes."""

import json

import networkx as nx
import numpy as np
import pytest

from tests.support.commands import run
from tests.support.filtering import (
    distance,
    held_out,
    pagerank,
    parse_csv,
    predict,
    rows_of,
    save_rows,
)

FILMTRUST, MOVIELENS = "filmtrust/ratings.txt.gz", "ml-latest-small/ratings.csv.gz"


@pytest.mark.parametrize(
    "name", ["soc-sign-bitcoinalpha.csv.gz", "out.advogato.gz", "filmtrust-trust.txt"]
)
def test_trust_matches_networkx(data, name, hosting):
    done = run("peer", "run", "trust", data / "trust" / name, *hosting)
    found = parse_csv(done.stdout, "id", "value")
    assert distance(dict(found), pagerank(rows_of(data / "trust" / name))) < 1e-9


def test_trust_with_a_peer_for_each_account(data, hosting):
    done = run("peer", "run", "trust", data / "trust/karate.mtx", "--peers", "all", *hosting)
    links = nx.karate_club_graph().to_directed().edges
    expected = pagerank([(str(a + 1), str(b + 1), 1) for a, b in links])
    assert distance(dict(parse_csv(done.stdout, "id", "value")), expected) < 1e-9
    assert "34 peers" in done.stderr


@pytest.mark.parametrize(
    ("name", "model", "peers", "most"),
    [
        (FILMTRUST, "bell-koren", "8", 0.78),
        (FILMTRUST, "weights", "3", 0.78),
        (MOVIELENS, "bell-koren", "3", 0.845),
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


def test_the_audit_knows_both_jobs(tmp_path):
    def audit(job, rows):
        path = save_rows(tmp_path / "rows.csv", rows)
        return json.loads(run("peer", "audit", job, path, "--peers", "all", "--json").stdout)

    # Only a rates b, and both of them rate c.
    found = audit("trust", [("a", "b", 1), ("a", "c", -1), ("b", "c", 1)])
    assert [(p["sums"], p["single_term_sums"]) for p in found["peers"]] == [(0, 0), (1, 1), (1, 0)]
    found = audit("recommend", [(user, "x", 1) for user in range(6)])
    assert found["smallest_coalition"] == 3 and "one rater" in found["discloses"]["weights"]


def test_ids_come_back_as_text_that_no_spreadsheet_runs(tmp_path):
    rows = [("=1+1", "@x", 1), ("007", "café", 5), ("7", 'a,"b"', 3)]
    done = run("peer", "run", "recommend", save_rows(tmp_path / "r.csv", rows), "--top", 1)
    found = parse_csv(done.stdout, "user", "item", "prediction")
    assert [row[:2] for row in found] == [("7", "café"), ("007", 'a,"b"'), ("'=1+1", "café")]
