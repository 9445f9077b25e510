"""Tables under a header, as pandas, R and spreadsheets save them."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from peer.errors import InputError
from peer.jobs.lstsq.inputs import LeastSquaresDescription, LeastSquaresInput
from peer.readers.id_tables import read_values
from tests.jobs.test_own_data import own_files, read
from tests.support.reading import rows

FRAME = pd.DataFrame(
    {
        "ward": ['east, "old"', "west\nwing", "=1+1", None, "No. 5"],
        "age": [61, 47, 55, 70, 38],
        "dose": [0.25, 1.5, np.nan, 1e-7, 12.0],
        "smoker": [True, False, True, True, False],
        "seen": pd.date_range("2024-03-01", periods=5),
        "days": [4.0, 9.0, 3.0, 6.5, 2.0],
    }
)
USED = ["age", "dose", "smoker", "days"]


def saved(method, **options):
    def save(frame):
        getattr(frame, method)(data := io.BytesIO(), **options)
        return data.getvalue()

    return save


FORMS = {
    "csv": saved("to_csv", index=False),
    "row numbers": saved("to_csv"),
    "R": saved("to_csv", na_rep="NA", quoting=2),
    "semicolons": saved("to_csv", sep=";", decimal=",", na_rep="?", encoding="utf-16"),
    "tabs, packed": lambda frame: gzip.compress(saved("to_csv", sep="\t", na_rep="null")(frame)),
    "workbook": saved("to_excel"),
    "workbook with margins": saved("to_excel", index=False, startrow=3, startcol=2),
    "parquet": saved("to_parquet"),
    "parquet, nullable": lambda frame: saved("to_parquet", index=True)(frame.convert_dtypes()),
}


def table(path, say=print, target="y", **options):
    problem = LeastSquaresInput(path, target=target, **options).read(say)
    return list(problem.ids), np.array(problem.columns).T.tolist()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(file, form):
    said, path = [], file(FORMS[form](FRAME))
    found = table(path, said.append, "days", columns="age,dose,smoker", drop_missing=True)
    assert found == (USED[:-1], FRAME[USED].dropna().to_numpy(float).tolist())
    assert "dropped 1 of 5 rows" in said[0] and "'days' for the target" in said[1]
    with pytest.raises(InputError, match=r"column 'dose': a value is missing.*--drop-missing"):
        table(path, target="days", columns="age,dose")
    with pytest.raises(InputError, match=r"'ward'.*--columns.*numbers: age,dose,smoker$"):
        table(path, target="days")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_pairs(file, form):
    frame = pd.DataFrame({"user": [7, 7, 9], "item": ["007", "a b", "a b"], "rating": [1.5, 2, 3]})
    assert rows(file(FORMS[form](frame))) == [("7", "007", 1.5), ("7", "a b", 2), ("9", "a b", 3)]


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "N/A", "null", "?", " na ", "\\N"])
def test_a_missing_value_is_called_that(file, cell):
    path = file(f"x,y\n1,2\n3,{cell}\n5,7\n")
    with pytest.raises(InputError, match="line 3, column 'y': a value is missing"):
        table(path)
    assert table(path, drop_missing=True)[1] == [[1, 2], [5, 7]]


@pytest.mark.parametrize(
    "text",
    [
        ",x,y\n0,1,2\n1,3,5\n",
        "Unnamed: 0,x,y\n0,1,2\n1,3,5\n",
        '"","x","y"\n"Fiat 128",1,2\n"Volvo 142E",3,5\n',
        '"x" "y"\n"Fiat 128" 1 2\n"Volvo 142E" 3 5\n',
        "x\ty\n4\t1\t2\n9\t3\t5\n",
        " x y\n0 1 2\n1 3 5\n",
    ],
)
def test_row_names_are_no_predictor(file, text):
    assert table(file(text)) == (["x"], [[1, 2], [3, 5]])


def test_a_column_that_is_not_used_is_never_an_error(file):
    path = file("x,junk,junk,,y\n1,inf,#DIV/0!,1e999,2\n3,,1.2.3,\xff,5\n".encode("latin-1"))
    assert table(path, columns="x")[1] == [[1, 2], [3, 5]]
    part = read(LeastSquaresDescription(3, "x", "y"), 1, own_files(path))
    assert part.augmented().tolist() == [[1, 2], [3, 5]]


def test_a_site_drops_its_own_incomplete_rows(file):
    files = own_files(file("y,x\n2,1\n4,?\n"), drop_missing=True)
    assert read(LeastSquaresDescription(3, "x", "y"), 1, files).augmented().tolist() == [[1, 2]]


def test_a_table_with_no_header_goes_by_numbers(file):
    path = file(" 0.5  ?  24.0\n 1.5  3  21.6\n")
    assert table(path, target="3", columns="1") == (["1"], [[0.5, 24], [1.5, 21.6]])
    with pytest.raises(InputError, match="line 1: expected a header"):
        table(file("1,2\n3,4\n"))


@pytest.mark.parametrize(
    ("text", "comma", "point"),
    [("x;y\n1;1.100\n2;900\n", 1100, 1.1), ("x\ty\n1\t1,100\n2\t900\n", 1.1, 1100)],
)
def test_a_mark_that_could_be_for_thousands(file, text, comma, point):
    with pytest.raises(InputError, match=r"line 2, column 'y': .*or thousands.*--decimal"):
        table(file(text))
    for decimal, expected in (("comma", comma), ("point", point)):
        assert table(file(text), decimal=decimal)[1] == [[1, expected], [2, 900]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n1,2\nabc,4\n5,6\n", {}, "line 3, column 'x': 'abc' is not a number"),
        ("x,y\n1,2\nx,y\n5,6\n", {}, "line 3: the header is repeated"),
        ("x,y\n1,2\n3,4,5\n", {}, "line 3: found 3 fields"),
        ("x,y\n0,1,2\n1,3,5\n", {}, "line 2: .*If rows begin with their names"),
        ("x,y\n1,inf\n", {}, "line 2, column 'y': a value is infinity"),
        ("x,x,y\n1,2,3\n", {"columns": "x"}, "2 columns are called 'x'"),
        ("x,y\n1,2\n", {"columns": "z"}, "no column 'z'. Choose from: x, y"),
        ("x,y\n1,2\n", {"columns": "x,y"}, "comes twice"),
        ("x,w,y\n1,,2\n3,,4\n", {"drop_missing": True}, "every row lacks a value.*'w'"),
        ("x,y\n1,2\n", {"sheet": "1"}, "not a workbook"),
        ('n,x,y\n"a\nb",1,2\nc,3,-\n', {"columns": "x"}, "line 4, column 'y'"),
    ],
)
def test_faults_are_named(file, text, options, message):
    with pytest.raises(InputError, match=message):
        table(file(text), **options)


@pytest.mark.parametrize(
    ("text", "options", "warned"),
    [
        ("PatientID,x,y\n71,1,2\n12,3,5\n", {}, True),
        ("PatientID,x,y\n71,1,2\n12,3,5\n", {"columns": "x"}, False),
        ("acid,x,y\n71,1,2\n12,3,5\n", {}, False),
        ("x,y\n1,2\n3,5\n4,1\n8,8\n", {}, True),
    ],
)
def test_an_id_or_a_total_brings_a_warning(file, text, options, warned):
    said = []
    table(file(text), said.append, **options)
    assert any(line.startswith("warning") for line in said) == warned


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_a_workbook_with_several_sheets_needs_one_named(file):
    path = file(workbook(Old=[("x", "y"), (1, 2)], New=[("Trial",), (), ("x", "y"), (3, "n.d.")]))
    with pytest.raises(InputError, match=r"several sheets: .*Old, New.*--sheet"):
        table(path)
    assert table(path, sheet="old")[1] == table(path, sheet="2")[1] == [[1, 2]]
    with pytest.raises(InputError, match=r"row 4, column 'y'.*'n\.d\.'"):
        table(path, sheet="New")
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        table(path, sheet="Newer")


@pytest.mark.parametrize("cell", ["=A2*2", "#DIV/0!"])
def test_a_cell_with_no_saved_number_is_missing(file, cell):
    with pytest.raises(InputError, match="row 3, column 'y': a value is missing"):
        table(file(workbook(One=[("x", "y"), (1, 2), (3, cell)])))


@pytest.mark.parametrize("form", ["workbook", "parquet"])
def test_a_file_that_is_cut_short(file, form):
    data = FORMS[form](FRAME)
    with pytest.raises(InputError, match="again"):
        table(file(data[: len(data) // 2]))


@pytest.mark.parametrize("case", [[1, 2, 3], [9, 4, 6]])
def test_a_named_index_in_parquet_comes_first_and_is_no_predictor(file, case):
    frame = pd.DataFrame({"case": case, "x": [3, 1, 2], "y": [5, 7, 6]})
    path = file(FORMS["parquet"](frame.set_index("case")))
    assert table(path) == (["x"], [[3, 5], [1, 7], [2, 6]])
    assert table(path, columns="case")[1] == frame[["case", "y"]].to_numpy().tolist()
    assert read_values(path).ids == [*map(str, case)]
    path = file(FORMS["parquet"](frame.groupby(["x", "y"]).sum()))
    assert rows(path, graph=True)[0] == ("1", "7", case[1])


@pytest.mark.parametrize(("decimal", "cell"), [("comma", "1.500,5"), ("point", "1,500.5")])
def test_a_decimal_mark_is_for_a_workbooks_text_and_leaves_its_numbers(file, decimal, cell):
    path = file(workbook(One=[("x", "y"), (cell, 1.125), (2.5, 1e-7)]))
    with pytest.raises(InputError, match="--decimal"):
        table(path)
    assert table(path, decimal=decimal)[1] == [[1500.5, 1.125], [2.5, 1e-7]]


def test_a_comment_that_has_the_form_of_a_row_brings_a_warning(file):
    said = []
    assert table(file("n,x,y\na,1,2\n# 4,3,9\n# so, to, speak\n"), said.append, columns="x")[1] == [
        [1, 2]
    ]
    assert "line 3 was taken for a comment" in said[0] and len(said) == 2


@pytest.mark.parametrize("kind", [float, int])
def test_pandas_default_headings_over_a_matrix(tmp_path, kind):
    said, paths = [], [tmp_path / "R", tmp_path / "b"]
    for path, values in zip(paths, ([[1, 0, 4], [0, 1, 4], [1, 1, 5]], [1, 2, 3]), strict=True):
        pd.DataFrame(values, dtype=kind).to_csv(path, index=False)
    problem = LeastSquaresInput(*paths).read(said.append)
    assert (problem.rows, len(said)) == ((3, 0) if kind is float else (4, 1))
