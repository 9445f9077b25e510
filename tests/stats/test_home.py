"""An analysis is one file and one line, and takes one path however it is asked."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

from peer import memory
from peer.errors import InputError
from tests.stats.test_commands import sites
from tests.support.commands import run
from tests.support.statistics import changed, clinic, plan_of, unevenly

ROOT = Path(__file__).parents[2]
GRAPH_WORDS = re.compile(r"neighbour|input\.npz|_round\b|(?<![a-z\"])rounds?(?![a-z(])|\bNode\b")
ASKED = """
import peer, sys
with peer.Network.local(sys.argv[1:]) as network:
    print(network.ask("proportion", outcome="died", where="age > 50").value["died"])
"""


def test_the_statistics_know_nothing_of_graphs_or_their_files():
    files = [*(ROOT / "peer/stats").rglob("*.py")]
    assert files and not [file for file in files if GRAPH_WORDS.search(file.read_text())]
    for text in ("node.neighbours", "self.rounds += 1", "await end_round()", "node: Node"):
        assert GRAPH_WORDS.search(text)


@pytest.mark.slow
def test_a_new_analysis_takes_one_file_and_one_line(tmp_path, monkeypatch):
    for package in ("peer", "bootstrap"):
        shutil.copytree(ROOT / package, tmp_path / "new" / package)
    shutil.copy(Path(__file__).with_name("proportion.py"), tmp_path / "new/peer/stats")
    text = (catalogue := tmp_path / "new/peer/catalogue.py").read_text()
    start = "_ANALYSES = {\n"
    catalogue.write_text(
        text.replace(start, f'{start}    "proportion": "proportion:Proportion",\n')
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "new"), prepend=os.pathsep)

    files, frame = sites(tmp_path, clinic()), clinic()
    done = run(
        "peer", "run", "proportion", *files, "--outcome", "died", "--page", tmp_path / "p.html"
    )
    assert float(done.stdout.split(",")[-1]) == pytest.approx(frame.died.mean())
    assert "--outcome C" in run("bootstrap", "submit", "--help").stdout
    said = subprocess.check_output([sys.executable, "-P", "-c", ASKED, *files], text=True)
    assert float(said) == pytest.approx(frame.died[frame.age > 50].mean())


@pytest.mark.slow
def test_the_tables_in_one_process_are_one_member(tmp_path):
    """Each row still has its own file's place, and levels and empty columns are matched."""
    frame = changed(clinic(), "dose", [*range(40), 77], np.nan)
    frame = frame.sort_values(
        "ward", kind="stable", key=lambda ward: ward.where(ward.index > 39, "")
    )
    files = [tmp_path / f"{k}.csv" for k in range(6)]
    for k, file in enumerate(files):
        frame[40 * k : 40 * k + 40].to_csv(file, index=False)
    words = ("--columns", "age,dose", "--where", "ward != 'north'", "--processes", 3)
    run("peer", "run", "pca", *files, *words, "--per-row", tmp_path / "rows.csv")
    used = frame.reset_index().query("ward != 'north'")[["age", "dose"]].dropna()
    found = pd.read_csv(tmp_path / "rows.csv", index_col=["peer", "row"])
    assert [*found.index] == [(k // 40 + 1, k % 40 + 1) for k in used.index]
    np.testing.assert_allclose(found, PCA(svd_solver="full").fit_transform(used), atol=1e-8)


def test_tables_that_the_machine_cannot_hold_are_refused_before_any_daemon_starts(monkeypatch):
    found = plan_of("pca", unevenly(clinic())).sites
    assert len(found.examined()) == 3
    monkeypatch.setattr(memory, "free_on_machine", lambda: 2**20)
    with pytest.raises(InputError, match=r"too large.*fewer rows or columns"):
        found.examined()
