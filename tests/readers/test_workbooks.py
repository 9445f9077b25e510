"""Merged cells, formulas, codes and times in workbooks."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from peer.errors import InputError
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.options import PLAIN

pytestmark = pytest.mark.filterwarnings("error")


def workbook(rows, *merged, margin=0):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None] * margin + list(row))
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(data := io.BytesIO())
    return data.getvalue()


def read(path, *names):
    table = Columns.of(open_sheet(path, PLAIN))
    places = [*map(table.find, names or filter(None, table.names))]
    _, found = table.sheet.cells(table.body, places)
    return {table.names[k]: column.to_pylist() for k, column in zip(places, found, strict=True)}


@pytest.mark.parametrize(
    ("margin", "merged"), [(0, ["A1:B2", "A4:A6"]), (2, ["C1:D2", "C4:C6"])], ids=["A", "C"]
)
def test_a_merged_range_fills_its_rows_and_a_title_stays_a_title(file, margin, merged):
    rows = [["Trial"], [], ["sex", "age"], ["f", 61], [None, 47], [None, 55], [None, 70]]
    found = read(file(workbook(rows, *merged, margin=margin)))
    assert found == {"sex": ["f", "f", "f", ""], "age": ["61", "47", "55", "70"]}


def test_a_row_that_is_merged_throughout_counts_once(file):
    rows = [["sex", "age"], [], ["f", 61], []]
    assert read(file(workbook(rows, "A1:A2", "B1:B2", "A3:A4", "B3:B4"))) == {
        "sex": ["f"],
        "age": ["61"],
    }


def test_numbers_in_cells_of_text_are_declared_text(file):
    path = file(workbook([["icd", "2021", "mixed"], ["0042", 1, "7"], ["250.10", 2, 8]]))
    assert [*map(open_sheet(path, PLAIN).declares_text, range(3))] == [True, False, False]
    assert read(path)["icd"] == ["0042", "250.10"]


def test_times(file):
    row = [date(2021, 6, 15), datetime(2021, 6, 15, 9, 30), time(9, 30), timedelta(hours=36)]
    found = read(file(workbook(["abcd", row])))
    assert [*found.values()] == [["2021-06-15"], ["2021-06-15 09:30:00"], ["09:30:00"], ["1.5"]]


def with_zero_saved(data, recalculate):
    """As XlsxWriter saves a formula, or else as a spreadsheet saves one whose value is 0."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = re.sub(rb"</f>(<v ?/>|<v></v>)", b"</f><v>0</v>", old.read(name))
            new.writestr(name, part if recalculate else part.replace(b'fullCalcOnLoad="1"', b""))
    return out.getvalue()


def test_a_formula_that_was_never_worked_out(file):
    data = workbook([["x", "y"], [0, 0], [3, "=AA3*2"]], margin=26)
    assert read(file(with_zero_saved(data, recalculate=False)))["y"] == ["0", "0"]
    path = file(with_zero_saved(data, recalculate=True))
    assert read(path, "x") == {"x": ["0", "3"]}
    with pytest.raises(InputError, match=r"row 3: AB3 is a formula .* Recalculate"):
        read(path)
