"""Arrow's reader must give just what the plain one does, errors included."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from peer.errors import InputError
from peer.readers import bulk
from peer.readers.files import open_sheet
from peer.readers.options import PLAIN
from peer.readers.sheets import Body

USUAL = ["1", "-2.5", "3e-2", "007", "12345678901234567890", "0.1"]
ODD = ["", "NA", "na", " 4 ", "+5", ".5", "5.", "1,5", "1.000", "1_0", "0x1", "inf", "nan", "1e999"]
ODD += ["True", "false", "t", "é", "a b", '"q"', '" 6"', ' "7"', '"a""b"', '"', 'a"b', "#x", "−1"]
ODD += ["\u00a08", "\x1f", "\x0b", "-0", "1d2", "\ufeff9", "?", "-nan", '\u00a0"q"']
CELLS = st.sampled_from(USUAL * 12 + ODD)
LINES = st.lists(st.one_of(*[st.lists(CELLS, min_size=3, max_size=3)] * 5, st.lists(CELLS)))


def outcome(path):
    try:
        sheet = open_sheet(path, PLAIN)
        table = sheet.read(Body.like(sheet.sample[0], header=True), numbers=[2], categories=[0])
    except InputError as error:
        return str(error)
    (ids,) = table.categories
    return table.lines.tolist(), repr(table.numbers.tolist()), [ids.levels[k] for k in ids.codes]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "  ", "::"])
@settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(lines=LINES, block=st.sampled_from([16, 64, 4096]))
def test_any_text(file, monkeypatch, delimiter, lines, block):
    monkeypatch.setattr("peer.readers.content.BLOCK", block)
    monkeypatch.setattr("peer.readers.delimited.SAMPLE", 3)
    start = [["id", "other", "value"], ["1", "2", "3.25"], ["4", "5", "6"]]
    path = file("".join(delimiter.join(line) + "\n" for line in start + lines))
    monkeypatch.setattr("peer.readers.delimited.LEAST_BULK", 2**30)
    plain = outcome(path)
    monkeypatch.setattr("peer.readers.delimited.LEAST_BULK", 0)
    assert outcome(path) == plain


def test_a_large_table_goes_through_arrow_and_keeps_every_bit(file, monkeypatch):
    rng, pieces = np.random.default_rng(0), []
    values = rng.normal(size=100_000) * 10.0 ** rng.integers(-30, 30, 100_000)
    ids = [f"u{k}" for k in rng.integers(0, 999, len(values))]
    text = pd.DataFrame({"id": ids, "other": "a, b", "value": values}).to_csv(index=False)
    run = bulk.Task.run

    def watched(*given):
        for piece in run(*given):
            pieces.append(piece)
            yield piece

    monkeypatch.setattr("peer.readers.content.BLOCK", 2**20)
    monkeypatch.setattr(bulk.Task, "run", watched)
    assert outcome(file(text)) == ([*range(2, 100_002)], repr(values[:, None].tolist()), ids)
    assert len(pieces) > 1 and None not in pieces
    assert "line 100003, column 'value': 'x' is not" in outcome(file(text + "\nu1,b,x\n"))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("a\tb\t1.100\n" * 3 + "a\tb\tNA\n" * 20 + "a\tb\t950\n" * 20, "decimals or thousands"),
        ("a,b,1\n" * 3 + '\u00a0"q",b,1\n' * 20, "'q', 'q'"),
        ("a b 1\n" * 3 + " \ufeffq b 1\n" * 20, "'\\ufeffq', " * 19 + "'\\ufeffq'"),
        ("a::b::1\n" * 3 + "::::\n" + "a::b::2\n", "[2, 3, 4, 6]"),
    ],
    ids=["thousands", "padded quote", "padded mark", "empty row"],
)
def test_what_comes_late_in_a_large_file_still_counts(file, monkeypatch, rows, expected):
    monkeypatch.setattr("peer.readers.content.BLOCK", 32)
    monkeypatch.setattr("peer.readers.delimited.SAMPLE", 3)
    monkeypatch.setattr("peer.readers.delimited.LEAST_BULK", 0)
    header = rows[1 : rows.index("b")].join(["id", "other", "value\n"])
    assert expected in str(outcome(file(header + rows)))


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("after", ["", "c,d,4\n"], ids=["last", "not last"])
def test_an_open_quote_is_refused_though_a_bare_one_evens_the_count(
    file, monkeypatch, delimiter, after
):
    monkeypatch.setattr("peer.readers.delimited.SAMPLE", 3)
    monkeypatch.setattr("peer.readers.delimited.LEAST_BULK", 0)
    text = "value,other,id\n" + "1,b,a\n" * 3 + '2,5",' + '"a\n' + after
    sheet = open_sheet(file(text.replace(",", delimiter)), PLAIN)
    with pytest.raises(InputError, match="line 5: its quotes do not pair up"):
        sheet.read(Body.like(sheet.sample[0], header=True), categories=[2])
