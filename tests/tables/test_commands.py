"""The commands that need no running network, and those of an analyst at a local one."""

import io
import json

import numpy as np
import pytest

import peer
from tests.support.commands import run, wait_until
from tests.support.tables import FIT, patients, pooled_fit


@pytest.mark.slow
def test_registering_tables(tmp_path, deployment):
    patients(0).to_csv(table := tmp_path / "table.csv")
    run("peer", "split", "tables", table, table, table, "--dir", tmp_path / "net")

    def data(*words, expect=0):
        done = run("peer", "data", *words, "--dir", tmp_path / "net/peer-1", expect=expect)
        return done.stdout + done.stderr

    assert "cannot get the dictionary of the table few" in data("add", "few", table, expect=3)
    run("peer", "dictionary", table, "--out", schema := tmp_path / "few.json")
    run("bootstrap", "dictionary", "few", schema, "--dir", tmp_path / "net/bootstrap")
    deployment.start_bootstrap()
    deployment.start_peer(1)
    wait_until(lambda: deployment.status()["peers"][0]["tables"])
    data("add", "few", table, "--columns", "age,smoker", "--unlisted")
    patients(1, 30).to_excel(book := tmp_path / "later.xlsx")
    assert "few, unlisted: 30 rows of age (number), smoker (boolean)\n" in data("add", "few", book)
    table.write_text("age,smoker\n1,2,3\n4,5\n")
    assert "line 2: found 3 fields" in data("add", "few", table, expect=2)
    assert "cannot name a table" in data("add", "../up", book, expect=2)
    with (tmp_path / "net/peer-1/peer.toml").open("a") as config:
        config.write('columns = ["age"]\n')
    assert "30 rows" in (listed := data("list")) and "policy's columns: smoker\n" in listed
    data("remove", "few")
    assert "no table few" in data("remove", "few", expect=2)
    assert len(list((tmp_path / "net/peer-1/tables").iterdir())) == 2


@pytest.mark.slow
def test_an_analysts_commands(tmp_path):
    frames = [patients(k).rename(columns={"age": "<b>=age"}) for k in range(4)]
    with peer.Network.local(frames) as network:
        home = network._local.home.path
        words = ("submit", "--dir", home, "--job", "lstsq", "--target", "days", "--intercept")
        words += ("--columns", "<b>=age", "--columns", "smoker", "--without", 4)
        done = run("bootstrap", *words, "--report", page := tmp_path / "report.html")
        status = json.loads(run("bootstrap", "status", "--json", "--dir", home).stdout)
        typo = run("bootstrap", *words, "--job", "lstqs", expect=2).stderr
    found = np.loadtxt(io.StringIO(done.stdout), delimiter=",", skiprows=1, usecols=1)
    assert found == pytest.approx(pooled_fit([patients(k) for k in range(3)], **FIT))
    assert "answered by peers 1, 2, 3" in done.stderr and "It is for lstsq" in typo
    assert "&lt;b&gt;=age" in page.read_text() and "<b>=age" not in page.read_text()
    assert status["peers"][0]["tables"]["main"]["ward"] == "category" and status["code"]


def test_the_advice_after_init_has_the_advertised_port(tmp_path):
    words = ("init", "tables", "--dir", tmp_path, "--advertise", "example.org:27420")
    assert "--listen 0.0.0.0:27420" in run("bootstrap", *words).stderr
