"""A result on pages, terminals and notebooks, and its figures as files."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from peer.api.data_frames import as_frame
from peer.api.studies import StudyResults
from peer.catalogue import ANALYSES, JOBS, AnalysisJob
from peer.cli.outputs import Outputs
from peer.cli.shell import check_writable
from peer.errors import InputError
from peer.report import answer, notebook
from peer.report.aligned import aligned
from peer.report.study import render
from peer.report.study_folder import files_of, write_study
from peer.report.summaries import summary_lines
from peer.stats.analysis import Analysis
from peer.store.results import Result
from tests.report.samples import MARKUP, REPORT, SHOWN, Fit, TableOne, fit, study, texts

SURVIVAL = Result(
    [("a", "90"), ("a", "365.5")],
    np.array([[40, 0.8, 0.025], [np.nan, 0.5, 0.04]]),
    headings=["group", "time", "at_risk", "survival", "std_error"],
)


@pytest.fixture
def job(monkeypatch):
    monkeypatch.setitem(ANALYSES, "glm", AnalysisJob(Fit))
    return ANALYSES["glm"]


def names_in(folder, pattern="*"):
    return sorted(file.name for file in folder.glob(pattern))


def test_a_terminal_has_the_summarys_tables_after_the_result():
    assert aligned(Fit, fit()).splitlines() == [
        "id       odds ratio  std_error of log    low   high",
        "rx[T.b]        0.49              0.25    0.3   0.81",
        "age            1.02             0.011  0.998  1.042",
        "",
        "Joint tests",
        "term  df  statistic  p_value",
        "b      2        7.1",
        "",
        "Risk difference",
        "level   value  std_error     low  high",
        "b      -0.100      0.027  -0.153",
    ]
    said = "; ".join(summary_lines(fit().summary))
    assert said.endswith("AUC 0.71 (0.65 to 0.77); medians 1: 270, b: not reached or withheld")
    assert aligned(Analysis, SURVIVAL).splitlines()[1].split()[2:] == ["40", "0.800", "0.025"]


def test_a_layout_replaces_the_table_and_is_never_collapsed(monkeypatch):
    lines = aligned(TableOne, fit()).splitlines()
    assert lines[2].startswith("age, mean") and lines[4].startswith("  rx") and "Of rx" in lines[45]
    page = render(study(monkeypatch, one=(TableOne, fit())))
    assert page.count('class="indented"') == 40 and "<details" not in page
    assert "std_error of log" not in page


@pytest.mark.parametrize("analysis", [Fit, TableOne])
def test_text_stays_text(monkeypatch, analysis):
    result = fit(MARKUP)
    for page in (
        answer.render(analysis, result, REPORT),
        render(study(monkeypatch, one=(analysis, result))),
        notebook.render(analysis, result, [MARKUP]),
    ):
        assert page.count("<svg") == 2 and "Joint tests" in page and "&lt;script&gt;" in page
        assert "<script" not in page and page.replace("\n", "").isprintable()
    text = aligned(analysis, result) + "".join(summary_lines(result.summary))
    assert SHOWN in text and text.replace("\n", "").isprintable()


def test_a_page_has_its_figures_beside_it_and_no_earlier_ones(tmp_path, job):
    outputs = Outputs(page=tmp_path / "fit[1].html")
    outputs.give(job, fit(), REPORT, print)
    assert names_in(tmp_path, "*.svg") == ["fit[1].calibration.svg", "fit[1].svg"]
    assert {file.stat().st_mode & 0o777 for file in tmp_path.iterdir()} == {0o600}
    drawn = (tmp_path / "fit[1].svg").read_bytes()
    assert "rx: b" in texts(drawn)
    (tmp_path / "fit[1].edited.svg").write_bytes(drawn)
    outputs.give(job, replace(fit(), summary={}), REPORT, print)
    kept = ["fit[1].calibration.svg.earlier", "fit[1].edited.svg", "fit[1].svg"]
    assert names_in(tmp_path, "*.svg*") == kept


def test_out_takes_the_first_figure(tmp_path, job, capsys):
    Outputs(out=(file := tmp_path / "f.svg")).give(job, fit(), REPORT, (said := []).append)
    assert names_in(tmp_path) == ["f.svg"] and "rx: b" in texts(file.read_bytes())
    assert said[-1] == "--summary or --page also has the joint tests and risk difference"
    assert not capsys.readouterr().out
    check_writable(*Outputs(out=file, page=tmp_path / "f.html").files(job))
    for name in ("pca", "solve"):
        with pytest.raises(InputError, match="no forest plot or curves"):
            Outputs(out=file).files(JOBS[name])


@pytest.mark.parametrize("name", ["fit.svg", "fit.calibration.svg"])
def test_no_figure_overwrites_an_input(tmp_path, job, name):
    (table := tmp_path / name).write_text("age\n1\n")
    for files in (Outputs(page=tmp_path / "fit.html").files(job), files_of(["fit"], tmp_path)):
        with pytest.raises(InputError, match="also an input"):
            check_writable(*files, inputs=[table])


def test_a_users_own_file_is_not_lost_to_a_figure(tmp_path, job):
    for text in ("first", "second"):
        (tmp_path / "fit.svg").write_text(text)
        Outputs(page=tmp_path / "fit.html").give(job, fit(), REPORT, print)
    assert [file.read_text() for file in sorted(tmp_path.glob("*.kept*"))] == ["first", "second"]


def test_an_earlier_studys_figures_are_set_aside(tmp_path, monkeypatch):
    write_study(study(monkeypatch, a=(Fit, fit()), ab=(Fit, fit())), tmp_path)
    write_study(study(monkeypatch, a=(Fit, None)), tmp_path)
    assert names_in(tmp_path, "*.svg") == ["ab.calibration.svg", "ab.svg"]
    assert names_in(tmp_path, "*.svg.*") == ["a.calibration.svg.earlier", "a.svg.earlier"]


def test_only_the_frame_as_it_was_given_shows_the_figures(job):
    frame, plain = as_frame(fit(), REPORT), as_frame(fit(), {})
    assert type(frame) is pd.DataFrame and frame._repr_html_().count("<svg") == 2
    pd.testing.assert_frame_equal(plain, frame)
    assert frame.attrs == {"report": REPORT, "summary": fit().summary}
    for other in (pickle.loads(pickle.dumps(frame)), frame.copy(), frame[:1], frame * 2):
        assert "<svg" not in other._repr_html_()
    frame.iloc[0, 0] = 5
    assert "<svg" not in frame._repr_html_()


def test_a_studys_frame_shows_its_own_analysis(monkeypatch, job):
    html = StudyResults(study(monkeypatch, a=(Fit, fit())))["a"]._repr_html_()
    assert "<svg" in html and "few events" in html


def test_times_are_numbers_in_a_frame():
    assert as_frame(SURVIVAL, {}).survival["a"].to_dict() == {90: 0.8, 365.5: 0.5}
