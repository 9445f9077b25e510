"""Beside a result there are at most four lines, with the warnings first."""

import json
import re

import pytest

from peer.cli.remarks import Remarks
from tests.stats.test_commands import sites
from tests.support.commands import run
from tests.support.statistics import changed, clinic


@pytest.mark.parametrize("before", [0, 1, 2, 7])
@pytest.mark.parametrize("after", [0, 1, 5])
@pytest.mark.parametrize("notes", [0, 1, 6])
def test_many_remarks_share_lines_and_none_is_lost(capsys, before, after, notes):
    early, late = [f"early {k}." for k in range(before)], [f"late {k}." for k in range(after)]
    with Remarks() as remarks:
        for text in [*(f"note {k}" for k in range(notes)), *(f"warning: {w}" for w in early)]:
            remarks.add(text)
        remarks.tell_warnings()
        first = capsys.readouterr().err
        for text in late:
            remarks.add(f"warning: {text}")
        remarks.detail("what was opened")
    said = first + capsys.readouterr().err
    kinds = [line.startswith("warning: ") for line in said.splitlines()]
    assert len(kinds) <= 4 and kinds == sorted(kinds, reverse=True)
    assert all(text in first for text in early) and "opened" not in said
    assert all(text in said for text in [*late, *(f"note {k}" for k in range(notes))])


def test_a_failure_does_not_swallow_what_was_read(capsys):
    with pytest.raises(KeyError), Remarks() as remarks:
        remarks.add("took the columns 'a'")
        raise KeyError
    assert capsys.readouterr().err == "took the columns 'a'\n"


@pytest.mark.slow
def test_what_was_opened_is_in_the_report_and_under_verbose(tmp_path):
    files = sites(tmp_path, changed(clinic(), "ward", [9, 99], "rare"))
    words = ("run", "describe", *files, "--by", "ward", "--out", tmp_path / "out.xlsx")
    said = run("peer", *words, "--report", tmp_path / "r.json").stderr
    lines = said.splitlines()
    assert len(lines) == 4 and [line.startswith("warning") for line in lines] == [1, 1, 1, 0]
    assert (
        "opened to" not in said
        and "single term" not in said
        and not re.search(r"\brounds?\b", said)
    )
    report, verbose = (
        json.loads((tmp_path / "r.json").read_text()),
        run("peer", *words, "--verbose"),
    )
    assert report["opened"] and all(
        opening["what"] in verbose.stderr for opening in report["opened"]
    )
    assert all(caution in said for caution in report["cautions"])
    assert "neighbour" not in verbose.stderr and "single term" not in verbose.stderr
