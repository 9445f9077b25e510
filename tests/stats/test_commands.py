"""The statistics on real processes, and what a person gets to read."""

import csv
import json
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.decomposition import PCA

import peer
from tests.support.commands import command, on_a_terminal, run
from tests.support.statistics import clinic, unevenly

AWKWARD = {"east": "<b>x</b>", "north": "=1+1", "west": "w&amp;"}


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(file.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def sites(folder, frame):
    files = [folder / f"site-{k}.csv" for k in range(3)]
    for part, file in zip(unevenly(frame), files, strict=True):
        part.to_csv(file, index=False)
    return files


def test_a_regression_as_a_table_a_page_and_a_summary(tmp_path):
    words = ("run", "glm", *sites(tmp_path, clinic()), "--formula", "died ~ age + ward")
    words += (
        "--family",
        "binomial",
        "--page",
        "p.html",
        "--summary",
        "s.json",
        "--report",
        "r.html",
    )
    header, *rows = on_a_terminal(command("peer", *words), cwd=tmp_path)
    fit = smf.logit("died ~ age + ward", clinic()).fit()
    assert header.split() == ["id", "value", "std_error", "statistic", "p_value", "low", "high"]
    assert {len(row) for row in rows} == {len(header)}
    assert [row.split()[:2] for row in rows] == [[k, f"{v:.6g}"] for k, v in fit.params.items()]
    assert json.loads((tmp_path / "s.json").read_text())["aic"] == pytest.approx(fit.aic)
    shown, report = f"{fit.params['age']:.6g}", (tmp_path / "r.html").read_text()
    assert (
        shown in Page(tmp_path / "p.html").texts
        and shown[:-1] not in report
        and "T.west" not in report
    )


def test_levels_stay_text(tmp_path):
    (table := tmp_path / "t.csv").write_text(
        clinic().replace({"ward": AWKWARD}).assign(**{"@c": clinic().ward.map(AWKWARD)}).to_csv()
    )
    words = ("run", "describe", table, "--peers", 3, "--by", "ward", "--columns", "@c")
    done = run("peer", *words, "--page", tmp_path / "p.html")
    header, *rows = csv.reader(done.stdout.splitlines())
    assert header == ["group", "column", "statistic", "value"]
    assert ["'=1+1", "'@c", "count[=1+1]", str((clinic().ward == "north").sum())] in rows
    assert not any(cell.startswith(("=", "@")) for row in rows for cell in row)
    page = Page(tmp_path / "p.html")
    assert {"<b>x</b>", "=1+1", "w&amp;"} <= {*page.texts} and "b" not in page.tags


@pytest.mark.slow
def test_each_rows_scores(tmp_path):
    files = sites(tmp_path, rows := clinic()[["age", "dose", "days"]])
    pd.read_csv(files[0]).assign(extra=1).to_csv(files[0], index=False)
    done = run("peer", "run", "pca", *files, "--per-row", tmp_path / "rows.csv")
    assert "left out 'extra', which some tables lack" in done.stderr
    found = pd.read_csv(tmp_path / "rows.csv", index_col=["peer", "row"])
    assert [*found.index[:4]] == [(1, 1), (1, 2), (1, 3), (2, 1)]
    np.testing.assert_allclose(found, PCA(svd_solver="full").fit_transform(rows), atol=1e-8)


@pytest.mark.slow
def test_questions_from_the_command_line(deployment, tmp_path):
    tables = sites(tmp_path, clinic())
    run("peer", "split", "tables", *tables, "--one-operator", "--dir", deployment.folder)
    deployment.peers = [1, 2, 3]
    deployment.start()
    words = ("--job", "cluster", "--clusters", 2, "--model", "mixture", "--columns", "age,days")
    done = deployment.submit(*words, "--out", tmp_path / "p.html")
    assert "log likelihood" in done.stderr and "Centres: age" in Page(tmp_path / "p.html").texts
    words = ("--job", "describe", "--epsilon", 1, "--bounds", "age=0:99", "--levels", "sex=f,m")
    assert deployment.submit(*words).stdout.startswith(
        "column,statistic,value,low,high\nage,count,"
    )
    assert not deployment.result_file(1).exists()
    shared = deployment.submit(*words, "--share").stdout
    assert deployment.result_file(1).read_text() == shared
    wrong = deployment.submit("--job", "glm", "--formula", "days ~ age", "--by", "sex", expect=2)
    assert "--by is not for this job. It is for describe" in wrong.stderr


@pytest.mark.slow
def test_questions_from_python():
    frame = clinic()
    with peer.Network.local(unevenly(frame), policy={"min_cell": 6}) as network:
        fit = network.glm("visits ~ age + sex", "poisson", where="stage > 1")
        expected = smf.poisson("visits ~ age + sex", frame[frame.stage > 1]).fit()
        np.testing.assert_allclose(fit.std_error, expected.bse, rtol=1e-6)
        assert fit.attrs["summary"]["aic"] == pytest.approx(expected.aic)
        with pytest.raises(peer.JobError, match="min_cell is 6"):
            network.describe(where="age > 999")
        shared = network.describe("age", by="sex", share=True)
        assert shared.attrs["report"]["share"] and not fit.attrs["report"]["share"]
        means = shared.value.unstack()["mean"]
        np.testing.assert_allclose(means, frame.groupby("sex").age.mean())
        noisy = network.describe(epsilon=1, bounds={"age": (0, 99)}, levels={"stage": [1, 2, 3]})
        assert [*noisy] == ["value", "low", "high"] and ("stage", "count[3]") in noisy.index
        assert [*network.pca(components=2).index] == [*frame.select_dtypes("number")]
        assert sum(network.cluster(3, ["age", "days"]).attrs["summary"]["sizes"]) == 240
        with pytest.raises(peer.InputError, match="name of a table"):
            network.glm("days ~ age", data=frame)
        with pytest.raises(peer.InputError, match="a list of names"):
            network.cluster(["age", "days"], 2)
        with pytest.raises(peer.InputError, match="--formula"):
            network.glm("days ~ __import__('os')")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("pca t.csv --peers 2", "takes three peers"),
        ("pca t.csv --scheme mask", "runs only sealed"),
        ("pca t.csv --verify", "runs only sealed"),
        ("pca t.csv t.csv", "given twice"),
        ("describe t.csv --noise 100", "No such option: --noise"),
        ("describe t.csv --where sex>='15/06/2021'", "has >= with 'sex' (a category)"),
        ("glm t.csv", "--formula is missing"),
        ("glm t.csv --formula days~age --family tweedie", "--family should be"),
        ("describe t.csv --min-cell 0", "--min-cell should be"),
        ("describe t.csv --per-row r.csv", "nothing for each row"),
        ("describe t.csv --page t.csv", "also an input"),
        ("lstsq t.csv --target age --page p.html", "are for describe"),
    ],
)
def test_mistakes(tmp_path, words, message):
    clinic().to_csv(tmp_path / "t.csv")
    assert message in run("peer", "run", *words.split(), cwd=tmp_path, expect=2).stderr
