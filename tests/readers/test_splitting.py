"""Arrow must split rows as the csv module does, however the file is cut into pieces."""

import csv
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from peer.errors import InputError
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.numerals import Numerals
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


@pytest.fixture
def in_pieces(monkeypatch):
    """Of a line or two, with the rest of the file beyond the sample."""
    monkeypatch.setattr("peer.readers.decoding.BLOCK", 32)
    monkeypatch.setattr("peer.readers.delimited.SAMPLE", 3)
    monkeypatch.setattr("peer.readers.splitting.FEWEST_LINES", 1)


def cells(path):
    columns = Columns.of(open_sheet(path, PLAIN))
    lines, found = columns.sheet.cells(columns.body, range(len(columns.names)))
    return [*zip(lines.tolist(), *(column.to_pylist() for column in found), strict=True)]


FIXTURES = settings(
    max_examples=80, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "  ", "::"])
@FIXTURES
@given(lines=LINES)
def test_any_text_reads_as_its_single_lines_do(file, in_pieces, delimiter, lines):
    start = [["id", "other", "value"], ["1", "2", "3.25"], ["4", "5", "6"]]
    path = file("".join(delimiter.join(line) + "\n" for line in start + lines))
    if isinstance(found := outcome(path), str):
        assert ", line " in found
        return
    sheet = open_sheet(path, PLAIN)
    _, *rows = sheet.rows()
    numerals = Numerals(sheet.origin, sheet.delimiter)
    values = [[numerals.value(row.cell(2), 0, "")] for row in rows]
    assert found == ([row.line.number for row in rows], repr(values), [r.cell(0) for r in rows])


@pytest.mark.parametrize("delimiter", ",;\t|")
@FIXTURES
@given(rows=st.lists(st.tuples(*[st.text('a1 é\n"#,;', max_size=5)] * 2), max_size=9))
def test_what_the_csv_module_writes_comes_back(file, in_pieces, delimiter, rows):
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["a", "n", "two\nlines"])
    expected = []
    for k, (a, b) in enumerate([("x", "y")] * 2 + rows):
        line = text.getvalue().count("\n") + 1
        expected.append((line, a.replace("\n", " ").strip(), str(k), b.replace("\n", " ").strip()))
        writer.writerow([a, k, b])
    assert cells(file(text.getvalue())) == expected


def test_rows_keep_their_lines_among_comments_blanks_and_spare_delimiters(file):
    text = 'a,b\n1, "x, y"\n# a, b, c\n\n,\n2,"p\n#4,q",,\n"#3",5" nails,\n'
    assert cells(file(text)) == [(2, "1", "x, y"), (6, "2", "p #4,q"), (8, "#3", '5" nails')]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ('1,"a\n2,b\n3,"c"\n4,d\n', "line 5: its quotes do not pair up"),
        ('1,"a\n2,"b\n', "line 5: its quotes do not pair up"),
        ('"1\n', "line 5: its quotes do not pair up"),
        ('# see,"this\n2,b"\n', "line 5: this comment opens a quote"),
        ('1,"a\nb"\n2,b,c\n', "line 7: found 3 fields"),
        ('1,"a\nb"\n2\n', "line 7: found 1 fields"),
    ],
)
def test_a_fault_of_shape_names_its_line(file, in_pieces, rows, message):
    with pytest.raises(InputError, match=message):
        cells(file("n,x\n" + "7,a\n" * 3 + rows))


def test_a_wide_table_is_found_by_its_headings_in_any_case(file):
    names = [f"Gene{k}" for k in range(10_000)]
    columns = Columns.of(open_sheet(file(f"{', '.join(names)}\n{'1,' * 9999}2\n"), PLAIN))
    assert [columns.find(f" {name.upper()}") for name in names] == [*range(10_000)]
    assert columns.sheet.read(columns.body, numbers=range(10_000)).numbers.sum() == 10_001


def test_only_a_table_loads_arrow_and_none_loads_pandas(file):
    program = """
import pathlib, sys
from peer.readers import decoding, pair_files, pairs
decoding.read_text(path := pathlib.Path(sys.argv[1]))
assert "pyarrow" not in sys.modules
pair_files.read_pairs(path, pairs.EDGES, len)
assert "pandas" not in sys.modules
"""
    path = file('a,1,true\n# note\n"b\nc", 2,3,\n')
    subprocess.run([sys.executable, "-c", program, path], check=True)


def test_a_large_table_keeps_every_bit(file, monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.normal(size=100_000) * 10.0 ** rng.integers(-30, 30, 100_000)
    ids = [f"u{k}" for k in rng.integers(0, 999, len(values))]
    text = pd.DataFrame({"id": ids, "other": "a, b", "value": values}).to_csv(index=False)
    monkeypatch.setattr("peer.readers.decoding.BLOCK", 2**20)
    assert outcome(file(text)) == ([*range(2, 100_002)], repr(values[:, None].tolist()), ids)
    assert "line 100003, column 'value': 'x' is not" in outcome(file(text + "\nu1,b,x\n"))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("a\tb\t1.100\n" * 3 + "a\tb\tNA\n" * 20 + "a\tb\t950\n" * 20, "decimals or thousands"),
        ("a,b,1\n" * 3 + ' "q",b,1\n' * 20, "'q', 'q'"),
        ("a b 1\n" * 3 + " \ufeffq b 1\n" * 20, "'\\ufeffq', " * 19 + "'\\ufeffq'"),
        ("a::b::1\n" * 3 + "::::\n" + "a::b::2\n", "[2, 3, 4, 6]"),
    ],
    ids=["thousands", "padded quote", "padded mark", "empty row"],
)
def test_what_comes_late_in_a_large_file_still_counts(file, in_pieces, rows, expected):
    header = rows[1 : rows.index("b")].join(["id", "other", "value\n"])
    assert expected in str(outcome(file(header + rows)))


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("after", ["", "c,d,4\n"], ids=["last", "not last"])
def test_an_open_quote_is_refused_though_a_bare_one_evens_the_count(
    file, in_pieces, delimiter, after
):
    text = "value,other,id\n" + "1,b,a\n" * 3 + '2,5",' + '"a\n' + after
    sheet = open_sheet(file(text.replace(",", delimiter)), PLAIN)
    with pytest.raises(InputError, match="line 5: its quotes do not pair up"):
        sheet.read(Body.like(sheet.sample[0], header=True), categories=[2])
