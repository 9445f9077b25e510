"""Studies as their users meet them: files, commands, Python, the preview and the page."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import tomli_w

import peer
from peer.errors import InputError
from peer.stats.dictionary.made_up import made_up
from peer.store.dictionaries import read_dictionary
from peer.studies.study_files import Study
from tests.support.commands import run, wait_until
from tests.support.statistics import clinic
from tests.support.studies import describe, glm, written

FRAME = clinic(600).round(3).assign(site=np.repeat(["a", "b", "c"], 200))
MARKUP = "<script>alert(1)</script>"
STUDY = written(
    {
        "baseline": describe("age", "sex", "old", by="smoker"),
        "main": glm("died ~ smoker + old + site", "binomial"),
        "all-digits": glm("days ~ age", digits="all"),
        "broken": glm("days ~ age + I(2 * age)"),
    },
    title=f"Smoking {MARKUP}",
    purpose=f"Why\x1b[2J {MARKUP}",
    cohort="age <= 85",
    derive={"old": "age >= 65"},
)
COHORT = FRAME.query("age <= 85").assign(old=lambda frame: frame.age >= 65)


def saved(folder, study=STUDY):
    (file := folder / "study.toml").write_text(tomli_w.dumps(study))
    return file


def tables_in(folder):
    files = [folder / f"{name}.csv" for name in "abc"]
    for file, (_, rows) in zip(files, FRAME.groupby("site"), strict=True):
        rows.to_csv(file, index=False)
    (folder / "sites.toml").write_text('[columns.site]\ntype = "category"\n')
    return [*files, "--mapping", folder / "sites.toml"]


def check_answers(out):
    about = {name: json.loads((out / f"{name}.json").read_text()) for name in STUDY["analyses"]}
    assert [one["verdict"] for one in about.values()] == ["exact", "exact", "held", "failed"]
    assert sorted(file.stem for file in out.glob("*.csv")) == ["baseline", "main"]
    assert "all digits" in about["all-digits"]["reason"] and "depend" in about["broken"]["reason"]
    fit = smf.logit("died ~ smoker + old + site", COHORT).fit(disp=0)
    found = pd.read_csv(out / "main.csv", index_col=0).value
    # These daemons draw their own blur, so this is over ten of its deviations beyond the rounding.
    assert (abs(found - fit.params) < 0.25 * fit.bse).all() and about["main"]["rows_used"] == len(
        COHORT
    )
    page = (out / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "\x1b" not in page
    assert "<b>600</b> rows" in page and f"<b>{len(COHORT)}</b> in the cohort" in page
    assert "Logistic regressions were fitted" in page and "withheld “all-digits”" in page


@pytest.mark.slow
def test_a_study_from_its_file_to_its_page(tmp_path, deployment):
    file, net, out = saved(tmp_path), deployment.folder, tmp_path / "out"
    run("peer", "split", "tables", *tables_in(tmp_path), "--dir", net)
    deployment.start_bootstrap()
    for site in (1, 2, 3):
        deployment.start_peer(site)

    def study(*words, expect=0):
        return run("peer", "study", *words, "--dir", net / "bootstrap", expect=expect)

    def operator(site, *words, expect=0):
        return run("peer", *words, "--dir", net / f"peer-{site}", expect=expect)

    assert "made up 3,000 rows" in study("try", file, "--out", out).stderr
    assert "made-up rows" in (out / "report.html").read_text()
    (id_,) = study("submit", file).stdout.split()
    assert "still waiting" in study("fetch", id_, "--out", out, expect=3).stderr
    for site in (1, 2, 3):
        shown = wait_until(lambda site=site: operator(site, "jobs").stdout)
        own = (COHORT.site == "abc"[site - 1]).sum()
        assert f"It uses {own} of this site's 200 people." in shown and "\x1b" not in shown
        assert "all rows here have one site" in shown and "asks for all digits" in shown
        assert "approval of peer" in study("status").stdout
        operator(site, "approve", id_, "--by", f"steward {site}")
    assert "2 exact, 1 held and 1 failed" in study("fetch", id_, "--out", out, "--wait").stderr
    check_answers(out)
    before = (out / "main.csv").read_text()

    assert (
        "no held analysis 'main'"
        in operator(1, "approve", id_, "--release", "main", expect=2).stderr
    )
    for site in (1, 2, 3):
        operator(site, "approve", id_, "--release", "all-digits")
    wait_until(lambda: not json.loads(study("status", id_, "--json").stdout)["studies"][0]["held"])
    study("fetch", id_, "--out", out, "--wait")
    found = pd.read_csv(out / "all-digits.csv").value
    np.testing.assert_allclose(found, smf.ols("days ~ age", COHORT).fit().params, 1e-9)
    assert (out / "main.csv").read_text() == before
    shown = operator(2, "jobs", id_).stdout
    assert 'decided by "steward 2"' in shown and "released: all-digits" in shown


@pytest.mark.slow
def test_a_rehearsal_on_tables_overwrites_none(tmp_path):
    tables, out = tables_in(tmp_path), tmp_path / "out"
    out.mkdir()
    (out / "broken.csv").write_text("of an earlier study")
    run("peer", "study", "try", saved(tmp_path), *tables, "--out", out)
    check_answers(out)
    assert (out / "broken.csv.earlier").read_text() == "of an earlier study"
    file = saved(tmp_path, written({"a": describe("age")}))
    said = run("peer", "study", "try", file, *tables, "--out", tmp_path, expect=2).stderr
    assert "a.csv is also an input" in said


@pytest.mark.slow
def test_from_python(tmp_path):
    found = peer.try_study(STUDY, [FRAME])
    assert [*found] == ["baseline", "main"] and found.verdicts.verdict["broken"] == "failed"
    with pytest.raises(KeyError, match="all digits"):
        found["all-digits"]
    found.save(tmp_path)
    check_answers(tmp_path)

    with peer.Network.local([FRAME[k::3] for k in range(3)]) as network:
        id_ = network.submit_study(saved(tmp_path))
        found = network.fetch_study(id_, wait=True)
        assert network.study_status().state.to_dict() == {id_: "done"} and found.id == id_
        with pytest.raises(peer.JobError, match="has no study"):
            network.fetch_study("0" * 16)
    expected = smf.ols("days ~ age", COHORT).fit().params  # one machine keeps all digits
    np.testing.assert_allclose(found["all-digits"].value, expected, 1e-9)


SCHEMA = {
    "fields": [
        {"name": "age", "type": "integer", "constraints": {"minimum": 18, "maximum": 110}},
        {"name": "cost", "type": "number", "constraints": {"minimum": 0}},
        {"name": "debt", "type": "number", "constraints": {"maximum": -5}},
        {"name": "bill", "type": "integer", "constraints": {"minimum": 3, "maximum": 10**9}},
        {"name": "dose", "type": "number", "values": [0.5, 2]},
        {"name": "sex", "constraints": {"enum": ["f", "m"]}},
        {"name": "died", "type": "boolean"},
        {"name": "seen", "type": "date", "constraints": {"minimum": "2021-01-01"}},
        {"name": "at", "type": "time"},
        {"name": "patient"},
    ],
    "person": "patient",
}


def test_made_up_rows_fit_their_dictionary():
    frame = made_up(read_dictionary(SCHEMA), 500, 0)
    for name, typed in frame.types.items():
        cells = frame.columns[name]
        assert typed.low <= cells.min() < cells.max() <= typed.high
        assert not typed.whole or (cells % 1 == 0).all()
    assert {*frame.columns["dose"]} == {0.5, 2} and (frame.columns["seen"] % 86400 == 0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"title": None}, "title is missing"),
        ({"chohort": "age > 3"}, "chohort is not a known setting"),
        ({"cohort": "age >"}, "cohort "),
        ({"cohort": "agee > 3"}, "cohort: the dictionary has no column 'agee'. Did you mean 'age'"),
        ({"derive": {"a": "age +"}}, "[derive] a "),
        ({"derive": {"age": "cost"}}, "has the name of one of the table's columns"),
        ({"analyses": {}}, "analyses"),
        ({"analyses": {"../up": glm("age ~ sex")}}, "cannot name an analysis"),
        ({"analyses": {"a": glm("age ~ sex"), "A": glm("age ~ sex")}}, "but for case"),
        ({"analyses": {"a": {"formula": "age ~ sex"}}}, "analyses.a needs a job"),
        ({"analyses": {"a": {"job": "solve"}}}, "analyses.a: a study has no job solve"),
        ({"analyses": {"a": {"job": "glm"}}}, "analyses.a: formula is missing"),
        ({"analyses": {"a": glm("age ~ sex", by="sex")}}, "analyses.a: by is not a known setting"),
        ({"analyses": {"a": glm("sex ~ age")}}, "analyses.a: the response 'sex' is a category"),
        ({"analyses": {"a": describe("patient")}}, "analyses.a: names and ids are never"),
        ({"analyses": {"a": describe("age", where="sex == 'x'")}}, "analyses.a: where "),
    ],
)
def test_a_mistake_is_named_before_anything_starts(tmp_path, changes, message):
    study = written({"a": glm("age ~ sex")}) | changes
    file = saved(tmp_path, {key: value for key, value in study.items() if value is not None})
    with pytest.raises(InputError, match=f"^{re.escape(str(file))}: .*{re.escape(message)}"):
        peer.try_study(file, dictionary=SCHEMA)


@pytest.mark.parametrize("content", [b"\xef\xbb\xbf%s", b"%s\r\n"])
def test_a_file_as_an_editor_saves_it(tmp_path, content):
    file = saved(tmp_path)
    clean = Study.read(file)
    file.write_bytes(content % file.read_bytes().replace(b"\n", b"\r\n"))
    assert Study.read(file) == clean
