"""The files of Stata, SPSS, SAS and R."""

import gzip
import sys
from datetime import UTC, date, datetime, time
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from peer.errors import InputError
from peer.readers.files import open_sheet
from peer.readers.options import PLAIN
from tests.support.cells import cells

RDS = Path(__file__).with_name("rds")
DAY, MOMENT = date(2021, 6, 15), datetime(2021, 6, 15, 9, 30)
FORMS = {
    "dta": ("dta", {}),
    "old dta": ("dta", {"version": 10}),
    "sav": ("sav", {}),
    "zsav": ("sav", {"compress": True}),
    "por": ("por", {}),
    "xpt": ("xport", {"file_format_version": 5}),
    "xpt 8": ("xport", {"file_format_version": 8}),
    "sas7bdat": ("sas7bdat", {}),
}


@pytest.fixture
def saved(tmp_path):
    def save(form, columns, **options):
        name, own = FORMS[form]
        if not (write := getattr(pyreadstat, f"write_{name}", None)):
            pytest.skip(f"this pyreadstat cannot write {name}")
        write(pd.DataFrame(columns), str(path := tmp_path / "input"), **own, **options)
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_told_by_its_content(saved, file, form):
    given = {"X": [1.5, None], "S": [" a", ""], "D": [DAY, None], "M": [MOMENT, None]}
    path = saved(form, given | {"T": [time(9, 30), None], "N": [1.0, 2.0]})
    expected = {
        "X": ("double", [1.5, None]),
        "S": ("string", ["a", None]),
        "D": ("date32[day]", [DAY, None]),
        "M": ("timestamp[us]", [MOMENT, None]),
        "T": ("time64[us]", [time(9, 30), None]),
        "N": ("double", [1, 2]),
    }
    assert cells(path) == expected == cells(file(gzip.compress(path.read_bytes())))


@pytest.mark.parametrize("form", ["dta", "sav"])
def test_labels_are_levels_in_the_order_of_their_codes(saved, form):
    labels = {"c": {3: "high", 1: "low", 2: "middle"}}
    path = saved(form, {"c": [3, 1, None]}, variable_value_labels=labels)
    assert cells(path)["c"] == (["low", "middle", "high"], ["high", "low", None])


def test_spsss_missing_codes(saved):
    path = saved(
        "sav",
        {"age": [61, 999, -3], "sex": [2, 9, 1], "ward": ["e", "x", ""]},
        variable_value_labels={
            "age": {999: "unknown"},
            "sex": {1: "male", 2: "female", 9: "refused"},
            "ward": {"e": "east", "x": "none"},
        },
        missing_ranges={"age": [999, {"lo": -9, "hi": -1}], "sex": [9], "ward": ["x"]},
    )
    assert cells(path) == {
        "age": ("double", [61, None, None]),
        "sex": (["male", "female"], ["female", None, "male"]),
        "ward": (["east"], ["east", None, None]),
    }


def test_statas_missing_codes(saved):
    path = saved(
        "dta",
        {"age": [61, "a"], "sex": [1, "b"]},
        variable_value_labels={"age": {"a": "refused"}, "sex": {1: "male", "b": "refused"}},
        missing_user_values={"age": ["a"], "sex": ["b"]},
    )
    found = cells(path)
    assert (found["age"][1], found["sex"]) == ([61, None], (["male"], ["male", None]))


def test_sass_missing_codes_and_western_letters(saved, file):
    data = saved("xpt", {"S": ["Kxln", "Köln"], "X": [1.0, 2.0]}).read_bytes()
    two, tagged = b"\x41\x20" + bytes(6), b"A" + bytes(7)
    assert data.count(two) == 1
    found = cells(file(data.replace(two, tagged).replace(b"Kxln", b"K\xf6ln")))
    assert found == {"S": ("string", ["Köln", "Köln"]), "X": ("double", [1, None])}


def test_statas_own_number_types(tmp_path):
    frame = pd.DataFrame({"f": np.float32([0.2, np.nan]), "i": pd.array([7, None], "Int16")})
    frame.to_stata(path := tmp_path / "input", write_index=False)
    assert cells(path) == {"f": ("double", [0.2, None]), "i": ("int16", [7, None])}


@pytest.mark.parametrize("form", ["dta", "sav"])
def test_a_partly_labelled_column_is_an_error_only_if_it_is_used(saved, form):
    labels = {name: {90: "90 and over"} for name in ("age", "young")}
    path = saved(form, {"age": [61, 90], "young": [1.5, 2]}, variable_value_labels=labels)
    assert cells(path, "young") == {"young": ("double", [1.5, 2])}
    with pytest.raises(InputError, match=r"row 2, column 'age': 90 .*'90 and over'.* Declare"):
        cells(path, "age")


@pytest.mark.parametrize(
    ("form", "shown", "number", "expected"),
    [
        ("dta", "%tdDD/NN/CCYY", -1, date(1959, 12, 31)),
        ("dta", "%tcCCYY-NN-DD_HH:MM", 1500, datetime(1960, 1, 1, 0, 0, 1, 500000)),
        ("dta", "%9.0g", 5, 5),
        ("sav", "DTIME12", 129600, 1.5),
        ("sav", "MOYR8", 86400, date(1582, 10, 15)),
        ("xpt 8", "YYMMDD10.", 1, date(1960, 1, 2)),
        ("xpt 8", "E8601DA10.", 1, date(1960, 1, 2)),
        ("xpt 8", "TIMEPT", 3, 3),
        ("dta", "%tm", 612, "row 1, column 'X': its format, %tm, counts periods"),
        ("dta", "%td", 1e9, "row 1, column 'X': 1000000000 is out of range"),
        ("sav", "TIME8", 90000, "row 1, column 'X': 90000 is out of range"),
    ],
)
def test_a_format_says_what_a_number_counts(saved, form, shown, number, expected):
    path = saved(form, {"X": [float(number)], "Y": [1.0]}, variable_format={"X": shown})
    assert cells(path, "Y")["Y"][1] == [1]
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            cells(path)
    else:
        assert cells(path)["X"][1] == [expected]


def test_rs_types():
    moments = [datetime(2021, 6, 15, 13, 30, 0, 500000, UTC), datetime(2021, 1, 1, 5, tzinfo=UTC)]
    found = cells(RDS / "frame.rds")
    assert found.pop("counting")[1] == [1, 2, 3]  # R stores only its ends
    assert found == {
        "factor": (["low", "middle", "high"], ["low", "high", None]),
        "logical": ("bool", [True, None, False]),
        "integer": ("int32", [1, None, 3]),
        "double": ("double", [0.1, None, None]),
        "date": ("date32[day]", [DAY, None, date(9999, 12, 31)]),
        "moment": ("timestamp[us, tz=UTC]", [moments[0], None, moments[1]]),
        "text": ("string", ["Köln", None, "NA"]),
        "latin": ("string", ["Köln", None, None]),
        "spelt": ("string", ["1", None, "100000"]),
        "stay": ("double", [0.5, 1.5, None]),
        "idate": ("date32[day]", [DAY, None, date(1970, 1, 1)]),
        "clock": ("time64[us]", [time(9, 30), None, time()]),
        "code": ("int64", [39732311000001104, 39732311000001105, None]),
        "haven": (["male", "female"], ["female", "male", None]),
        "scaled": ("double", [-1, 0, 1]),
        "with_na": (["a", "b"], ["a", None, "b"]),
        **{name: ("string", ["<list>"] * 3) for name in ("list", "matrix", "nested")},
    }


def test_rs_row_names_come_first():
    sheet = open_sheet(RDS / "named-rows.rds", PLAIN)
    assert [row.fields for row in sheet.sample[:2]] == [
        ["", "mpg", "cyl"],
        ["Mazda RX4", "21", "6"],
    ]
    assert sheet.index_columns == 1 and cells(RDS / "no-rows.rds", "mpg")["mpg"][1] == []


@pytest.mark.parametrize("name", ["list.rds", "matrix.rds", "function.rds", "workspace.RData"])
def test_rs_other_objects(name):
    with pytest.raises(InputError, match=r"not one data frame.*saveRDS"):
        cells(RDS / name)


@pytest.mark.parametrize("form", [*FORMS, "rds"])
def test_a_file_that_is_cut_short(saved, file, form):
    if form == "rds":
        data = gzip.decompress((RDS / "frame.rds").read_bytes())
    else:
        data = saved(form, {"X": np.arange(1000.0), "S": "some words"}).read_bytes()
    for share in (0.13, 0.51, 0.77):
        with pytest.raises(InputError, match="but damaged"):
            cells(file(data[: int(share * len(data)) | 1]))


def test_a_file_that_crashes_the_library(file):
    with pytest.raises(InputError, match="SPSS, but damaged"):
        cells(file(Path(__file__).with_name("crashing.sav").read_bytes()))


def test_the_extra_is_named(saved, monkeypatch):
    path = saved("dta", {"x": [1]})
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"needs pyreadstat.*peersum\[formats\]"):
        cells(path)
