"""Small files that are easy to misread, and a published table, through the real commands."""

import csv
import io
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from peer.jobs.lstsq.inputs import LeastSquaresDescription
from tests.jobs.test_own_data import own_files, read
from tests.support.commands import run

pytestmark = pytest.mark.slow

TOP = "--top 1 --min-raters 2"
FIT = "--target rent --intercept"
THIRD = 1 / 3


def peer(cases, line, expect=0):
    sealed = ("--peers", 3) if " lstsq " in line else ("--processes", 1) * line.startswith("run")
    model = ("--model", "bell-koren") * line.startswith("run recommend")
    model += ("--method", "jacobi") * line.startswith("run trust")
    return run("peer", *line.split(), *sealed, *model, cwd=cases, expect=expect)


def values(done):
    return {id_: float(value) for id_, value in list(csv.reader(io.StringIO(done.stdout)))[1:]}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("trust row_id_edges.csv", [0.333, 0.320, 0.310, 0.038]),
        ("trust gephi_id.csv", {"a": 0.388, "b": 0.215, "c": 0.397}),
        ("trust gephi_undirected.csv", [0.257, 0.486, 0.257]),
        ("trust follow_header.csv", [THIRD] * 3),
        ("sum snap_temporal.txt --values five_values.csv --fields 1,2", [1, 2, 1, 1, 1]),
        (f"lstsq thousands_points.csv {FIT} --decimal comma", [200, 500]),
        (f"lstsq r_rownames.csv {FIT}", {"rooms": 200, "intercept": 300}),
        (f"lstsq r_write_table.txt {FIT}", {"rooms": 200, "intercept": 300}),
        (f"lstsq bool.csv {FIT}", {"rooms": 225, "lift": 25, "intercept": 250}),
        (f"lstsq flats.xlsx {FIT}", {"rooms": 200, "intercept": 300}),
        (f"lstsq flats.parquet {FIT}", {"rooms": 200, "intercept": 300}),
        ("solve padded_size.mtx", [1, 0.5]),
    ],
)
def test_results(cases, line, expected):
    found = values(peer(cases, f"run {line}"))
    found = found if isinstance(expected, dict) else list(found.values())
    assert found == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"run recommend review_id.csv {TOP}", "'shop_id' for the item.*of 3 items"),
        (f"run recommend price_before_rating.csv {TOP}", "'user_rating' for the rating"),
        (f"run recommend wide_ratings.csv {TOP}", "17 ratings by 4 users of 5 items"),
        (f"run recommend wide3.csv {TOP}", "8 ratings by 3 users of 3 items"),
        (f"run recommend movies_down_side.csv {TOP}", "by 4 users of 3 items"),
        (f"run recommend newest_first.csv {TOP} --verbose", "a later row.*the times disagree"),
        (f"run recommend ones.csv {TOP}", "equal ratings cannot rank"),
        (f"run recommend unrated_blank.csv {TOP}", "skipped 1 row with no rating"),
        ("simulate konect_bipartite.txt", "5 nodes, 5 edges"),
        (f"run lstsq id_column.csv {FIT}", "warning: left out 'id'.*--columns"),
        ("run sum servers.txt --values total_row.csv", "warning: .*'Total' was taken for a node"),
        ("run solve lower.txt", "warning: .* is lower triangular"),
        ("run trust nx_default.txt", "4 ratings among 3 accounts"),
        ("run trust nx_weight.txt", "4 ratings among 3 accounts"),
        ("run trust gephi_type.csv", "no column for the rating"),
    ],
)
def test_remarks(cases, line, said):
    done = peer(cases, line)
    assert re.search(said, done.stderr + done.stdout, re.DOTALL)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("sum snap_temporal.txt --values five_values.csv", 2, "Unix times.*--fields 1,2"),
        ("trust hashtags.txt", 2, "line 1: this could be a row or a comment"),
        ("trust r_na.csv", 2, "line 3, column 'to': an id is missing"),
        (f"lstsq thousands_points.csv {FIT}", 2, "decimals or thousands.*--decimal comma"),
        (f"lstsq text_column.csv {FIT}", 2, "column 'town'.*--columns"),
        (f"lstsq missing_na.csv {FIT}", 2, "line 3, column 'area'.*--drop-missing"),
        (f"lstsq missing_last.csv {FIT}", 2, "line 3, column 'rent'.*--drop-missing"),
        ("lstsq dummy_trap.csv --target y --intercept", 3, "north.*south.*intercept"),
    ],
)
def test_refusals(cases, line, code, message):
    done = peer(cases, f"run {line}", expect=code)
    assert re.search(f"error: .*{message}", done.stderr) and not done.stdout


def test_numbered_questions(cases):
    done = peer(cases, "run recommend shops_numbered.csv --predict predict_id.csv --min-raters 2")
    assert [line[:4] for line in done.stdout.split()[1:]] == ["7,21", "7,22", "8,21"]
    assert not re.search(r"RMSE \d", done.stderr)


def test_a_file_that_says_it_is_undirected(cases):
    found = values(peer(cases, "run trust snap_undirected.txt"))
    graph = nx.read_edgelist(cases / "snap_undirected.txt")
    assert found == pytest.approx(nx.pagerank(graph, tol=1e-14, max_iter=1000), abs=1e-9)
    assert max(found.values()) == pytest.approx(0.480, abs=6e-4)


def test_unix_times_as_a_predictor(cases):
    found = values(peer(cases, "run lstsq timestamps.csv --target y --intercept"))
    assert found == pytest.approx({"t": 0.5041958, "intercept": -8.57132847e8}, rel=1e-7)


def test_a_site_with_a_column_of_text_that_the_network_does_not_use(cases):
    design = LeastSquaresDescription(3, "rooms,south", "rent")
    part = read(design, 1, own_files(cases / "site_extra_text.csv"))
    assert part.columns.T.tolist() == [[5, 1, 1350], [2, 0, 700]]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_penguins(data, tmp_path, suffix):
    path = data / "tables/penguins.csv"
    frame = pd.read_csv(path)
    if suffix != "csv":
        path = tmp_path / f"penguins.{suffix}"
        frame.to_excel(path, index=False) if suffix == "xlsx" else frame.to_parquet(path)
    columns, target = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm"], "body_mass_g"
    options = ("--target", target, "--intercept", "--columns", ",".join(columns), "--drop-missing")
    done = run("peer", "run", "lstsq", path, *options, "--peers", 3)
    rows = frame[[*columns, target]].dropna().to_numpy()
    expected = np.linalg.lstsq(np.c_[rows[:, :-1], np.ones(len(rows))], rows[:, -1])[0]
    assert list(values(done).values()) == pytest.approx(expected, rel=1e-10)
    assert "dropped 2 of 344 rows" in done.stderr
