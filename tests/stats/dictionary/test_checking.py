"""A site's file against the dictionary, and through its mapping."""

import json
import re

import pandas as pd
import pytest

from peer.errors import InputError
from peer.stats.dictionary.mappings import SiteMapping
from peer.store.dictionaries import as_text, read_dictionary
from tests.stats.dictionary.support import cells, column, typed, written

AGE = {"name": "c", "type": "integer", "constraints": {"minimum": 18, "maximum": 110}}
SEX = {"name": "c", "constraints": {"enum": ["female", "male"]}}
NUMBER, DATE, STAMP, TIME, TRUTH = (
    {"name": "c", "type": kind} for kind in ("number", "date", "datetime", "time", "boolean")
)


def at(*moments):
    return [moment and pd.Timestamp(moment).timestamp() for moment in moments]


def read(folder, field, given, own=None, **schema):
    mapping = own and {"columns": {"c": own}}
    return cells(typed(written(folder, column(*given)), [field], mapping, **schema))


@pytest.mark.parametrize(
    ("field", "given", "own", "expected"),
    [
        (AGE, ["18", "110.0", "", "NA", "."], None, [18, 110, None, None, None]),
        (AGE, ["40", "-99", "-99.0", "UNK"], {"missing": [-99, "UNK"]}, [40, None, None, None]),
        (AGE, ["247", "480"], {"convert": "floor(x / 12)"}, [20, 40]),
        (NUMBER, ["98.6", ""], {"convert": "(x - 32) / 1.8"}, [37, None]),
        (NUMBER, ["$20.50", "$ 3"], {"strip": "$"}, [20.5, 3]),
        (NUMBER, ["<5", "7"], {"levels": {"<5": 2.5}}, [2.5, 7]),
        (SEX, ["Female", " MALE", "n/a"], None, ["female", "male", None]),
        (
            SEX,
            ["1.0", "2", "9"],
            {"levels": {"1": "male", "2": "female", "9": ""}},
            ["male", "female", None],
        ),
        (SEX, ["f", "M"], {"levels": {"F": "female", "M": "male"}}, ["female", "male"]),
        ({"name": "c", "constraints": {"enum": ["NA", "ZA"]}}, ["NA", ""], None, ["NA", None]),
        ({"name": "c", "constraints": {"enum": ["Aa", "aa"]}}, ["aa", "Aa"], None, ["aa", "Aa"]),
        ({"name": "c", "constraints": {"enum": ["no", "yes"]}}, ["TRUE", "0"], None, ["yes", "no"]),
        (NUMBER | {"constraints": {"enum": [3, 1]}}, ["1.0", "03"], None, ["1", "3"]),
        (TRUTH, ["Yes", "f", "1", "Unchecked"], None, [1, 0, 1, 0]),
        (TRUTH | {"trueValues": ["2"], "falseValues": ["1"]}, ["1", "2"], None, [0, 1]),
        ({"name": "c"}, ["Zed", "Ann", "", "Zed"], None, [1, 2, None, 1]),
        (
            DATE,
            ["2021-6-15", "20210615", "15JUN2021", '"June 15, 2021"', "2021-06-15 23:59"],
            None,
            at("2021-06-15") * 5,
        ),
        (DATE, ["01/07/2021", "24/06/2021"], None, at("2021-07-01", "2021-06-24")),
        (DATE, ["01/07/2021", "6/24/2021"], None, at("2021-01-07", "2021-06-24")),
        (
            DATE,
            ["01/07/21", "2021-03-04"],
            {"date_format": "%d/%m/%y", "first_year": 1930},
            at("2021-07-01", "2021-03-04"),
        ),
        (DATE | {"format": "%m/%d/%Y"}, ["01/07/2021"], None, at("2021-01-07")),
        (
            DATE,
            ["2021-06-15T23:30-04:00", "9999-12-31"],
            {"missing": ["9999-12-31"]},
            at("2021-06-15", None),
        ),
        (
            STAMP,
            ["2021-06-15T09:30Z", "15 Jun 2021 5:30 AM -04:00"],
            None,
            at("2021-06-15 09:30") * 2,
        ),
        (
            STAMP,
            ["2021-06-15 11:30", "2021-01-15 10:30"],
            {"time_zone": "Europe/Paris"},
            at("2021-06-15 09:30", "2021-01-15 09:30"),
        ),
        (DATE, ["15/06/45"], {"date_format": "%d/%m/%y", "first_year": 1930}, at("1945-06-15")),
        (DATE, ["01/01/1900", "1900-01-01 00:00:00"], {"missing": ["1900-01-01"]}, [None] * 2),
        (DATE, ["01122021"], {"date_format": "%d%m%Y"}, at("2021-12-01")),
        (
            STAMP | {"constraints": {"maximum": "2021-12-31"}},
            ["2021-12-31 10:00"],
            None,
            at("2021-12-31 10:00"),
        ),
        (NUMBER, ["99.00", "-1.0", "7"], {"levels": {99: None, -1: 0}}, [None, 0, 7]),
        (NUMBER, ["-3", "3"], {"convert": "ifelse(x < 0, NA, x)"}, [None, 3]),
        ({"name": "c", "type": "any", "categories": [{"value": "a"}]}, ["a"], None, ["a"]),
        (TIME, ["09:30", "12:00:01 AM"], None, [34200, 1]),
    ],
)
def test_cells_that_fit(tmp_path, field, given, own, expected):
    assert read(tmp_path, field, given, own) == expected


@pytest.mark.parametrize(
    ("field", "cell", "problem"),
    [
        (AGE, "17", "is below the minimum of 18"),
        (AGE, "612", "is above the maximum of 110"),
        (AGE, "40.5", "is not a whole number"),
        (AGE, "inf", "is not a finite number"),
        (NUMBER | {"values": [0.5, 1]}, "2", "is not among the dictionary's values"),
        (NUMBER | {"constraints": {"required": True}}, "", "requires a value"),
        (SEX, "F", "is not 'female' or 'male'"),
        (SEX, "male\x1b[2J", "is not 'female' or 'male'"),
        ({"name": "c", "constraints": {"enum": ["Aa", "aa"]}}, "AA", "is not 'Aa' or 'aa'"),
        (TRUTH, "2", "is not 'False' or 'True'"),
        (DATE, "2021-02-30", "is not a date"),
        (DATE, "44362", "could be a count of days"),
        (STAMP, "44362.25", "could be a count of days"),
        (DATE, "99999", "is not a date\\."),
        (NUMBER, "#DIV/0!", "is a spreadsheet's error value"),
        (DATE, "01/07/2021", "could have the day or the month first"),
        (DATE, "24/06/21", "no century"),
        (DATE | {"constraints": {"maximum": "2020-12-31"}}, "2021-01-01", "maximum of 2020-12-31"),
        (TIME, "25:00", "is not a time of day"),
    ],
)
def test_a_cell_that_does_not(tmp_path, field, cell, problem):
    with pytest.raises(InputError, match=rf"a\.csv, line 2, column 'c': .* {problem}"):
        read(tmp_path, field, [cell])


@pytest.mark.parametrize(
    ("given", "advice", "mapping", "expected"),
    [
        (["$20.50", "NA", "$3"], 'strip = "$"', {"columns": {"c": {"strip": "$"}}}, 20.5),
        (["71 kg", "80kg", "9"], 'strip = "kg"', {"columns": {"c": {"strip": "kg"}}}, 71),
        (["90+", "80", "70"], "levels = {", {"columns": {"c": {"levels": {"90+": 90}}}}, 90),
        (["2 079.5"], "--decimal point", {"decimal": "point"}, 2079.5),
        (["2'079.5"], "--decimal point", {"decimal": "point"}, 2079.5),
    ],
)
def test_the_advice_for_what_is_no_number_leads_to_one(tmp_path, given, advice, mapping, expected):
    files = written(tmp_path, column(*given))
    with pytest.raises(InputError, match=re.escape(advice)):
        typed(files, [NUMBER])
    assert cells(typed(files, [NUMBER], mapping))[0] == expected


@pytest.mark.parametrize(
    ("field", "given", "own", "expected"),
    [
        (NUMBER, ["999,90", "1,5"], {"missing": ["999,9"]}, [None, 1.5]),
        (NUMBER, ["<0,25", "1.125"], {"levels": {"<0,25": 1.125}}, [1.125, 1125]),
        (NUMBER | {"constraints": {"enum": [0.5, 1, 1000]}}, ["1.000", "0,5"], {}, ["1000", "0.5"]),
    ],
)
def test_cells_with_a_decimal_comma(tmp_path, field, given, own, expected):
    files = written(tmp_path, "c;x\n" + "".join(f"{cell};4\n" for cell in given))
    assert cells(typed(files, [field], {"decimal": "comma", "columns": {"c": own}})) == expected


@pytest.mark.parametrize(
    ("field", "given", "own", "problem"),
    [
        (DATE, ["15/06/45"], {"date_format": "%d/%m/%y"}, "no century"),
        (DATE, ["1122021"], {"date_format": "%d%m%Y"}, "lacks a digit"),
        (TIME, ["130"], {"date_format": "%H%M"}, "lacks a digit"),
        (
            DATE | {"missingValues": ["12/31/9999"]},
            ["01/02/2021", "12/31/9999"],
            None,
            "month first",
        ),
        (
            {"name": "c", "constraints": {"unique": True}},
            ["a", "", "", "a"],
            None,
            "1 cell .*line 5",
        ),
    ],
)
def test_what_could_be_misread_is_a_fault(tmp_path, field, given, own, problem):
    with pytest.raises(InputError, match=f"(?s){problem}"):
        read(tmp_path, field, given, own)


def test_a_row_is_not_skipped_as_labels(tmp_path):
    with pytest.raises(InputError, match="line 2: this has a number"):
        typed(written(tmp_path, column(20, 30)), [AGE], {"label_rows": 1})


def test_the_schema_that_pandas_writes(tmp_path):
    frame = pd.DataFrame({"c": pd.Categorical(["b", "a"], ["b", "a"]), "x": 4.5}).rename_axis("k")
    schema = pd.io.json.build_table_schema(frame)
    assert read_dictionary(schema).types["c"].levels == ("b", "a")


def test_a_list_of_missing_values_is_the_whole_list(tmp_path):
    assert read(tmp_path, AGE, ["-99", "", "20"], missingValues=["-99"]) == [None, None, 20]
    for field in (AGE, SEX):
        with pytest.raises(InputError, match="line 2, column 'c': 'NA' is not"):
            read(tmp_path, field, ["NA"], missingValues=["-99"])


def test_times_with_a_zone_and_without_are_not_mixed(tmp_path):
    with pytest.raises(InputError, match=r"line 3, column 'c': .* has no time zone"):
        read(tmp_path, STAMP, ["2021-06-15T09:30Z", "2021-06-15T09:30"])


def test_only_rare_text_counts_as_other(tmp_path):
    said, field = [], SEX | {"other": True}
    found = typed(written(tmp_path, column("male", *["x"] * 4)), [field], say=said.append)
    assert cells(found) == ["male", *["(other)"] * 4] and "4 rows of 'c' count as" in said[0]
    with pytest.raises(InputError, match="5 cells"):
        read(tmp_path, field, ["F"] * 5)


def test_every_fault_is_listed_with_its_line_and_column(tmp_path):
    (file,) = written(tmp_path, "A title\n\nAGE,Sex\n612,male\n\n40,F\nold,?!\n")
    with pytest.raises(InputError) as caught:
        typed([file], [AGE | {"name": "age"}, SEX | {"name": "sex"}])
    places = [line.split(": ")[0] for line in str(caught.value).splitlines()[1:5]]
    expected = [(4, "AGE"), (6, "Sex"), (7, "AGE"), (7, "Sex")]
    assert places == [f"  {file}, line {line}, column '{name}'" for line, name in expected]


def test_very_many_faults_share_a_line(tmp_path):
    with pytest.raises(InputError, match=r"and 599 more: .* on lines 2-301, 303-602\.") as caught:
        read(tmp_path, AGE, [200] * 300 + [20] + [201] * 300)
    assert len(str(caught.value).splitlines()) == 3


@pytest.mark.parametrize(
    ("last", "problem"),
    [
        ("Total,,", "line 8, column 'ward': 'Total' makes this look like a summary"),
        ("Mean:,3.8,2\nSD,2,1", "line 8, column 'ward': 'Mean:'"),
        (",22,12", "line 8: this is the sum of the rows above"),
        (",3.666666666667,2", "line 8: this is the mean of the rows above"),
    ],
)
def test_a_summary_is_no_row(tmp_path, last, problem):
    rows = "ward,a,b\n" + "".join(f"east,{a},2\n" for a in (1, 2, 3, 4, 5, 7))
    fields = [NUMBER | {"name": name} for name in "ab"]
    assert len(typed(written(tmp_path, f"{rows}east,22,2"), fields).frames[0]) == 7
    with pytest.raises(InputError, match=problem):
        typed(written(tmp_path, rows + last), fields)


def test_a_mapping_renames_and_outranks_a_heading(tmp_path):
    files = written(tmp_path, "c;WT\nlabel;label\n1;2,5\n")
    mapping = {"label_rows": 1, "decimal": "comma", "columns": {"c": {"from": "wt"}}}
    assert cells(typed(files, [NUMBER], mapping)) == [2.5]


@pytest.mark.parametrize(
    ("mapping", "problem"),
    [
        ({"columns": {"c": {"from": "weight"}}}, "has no column 'weight', which its mapping names"),
        ({"columns": {"x": {"convert": "x * 2"}}}, r"\[columns.x\], which the dictionary lacks"),
        ({"columns": {"c": {"convert": "c * 2"}}}, "columns.c.convert has 'c'"),
        (
            {"columns": {"c": {"convert": "1 / (x - 20)"}}},
            "line 2, .* converts to no finite number",
        ),
        ({"columns": {"c": {"factor": 2}}}, "columns.c.factor is not a known setting"),
        ({"time_zone": "Mars"}, "time_zone should be a zone's name"),
        *(
            ({"date_format": pattern}, "date_format should be a pattern")
            for pattern in ("dd/mm/yyyy", "%d/%M/%Y", "%H:%M %p", "%H:%M %Z", "%d/%m/%Y %H:%m")
        ),
    ],
)
def test_a_mapping_that_is_wrong(tmp_path, mapping, problem):
    with pytest.raises(InputError, match=problem):
        typed(written(tmp_path, column(20)), [NUMBER], mapping)


def test_a_mapping_of_a_later_format_is_refused(tmp_path):
    (file := tmp_path / "m.toml").write_text("format = 2\n")
    with pytest.raises(InputError, match="has format 2"):
        SiteMapping.read(file)


@pytest.mark.parametrize(
    ("schema", "problem"),
    [
        ("{", "is not JSON"),
        ("[]", "is no Table Schema"),
        ({"fields": []}, "fields"),
        ({"fields": [SEX | {"trueValues": ["male"]}]}, "only as a boolean"),
        ({"fields": [DATE | {"format": "%d/%M/%Y"}]}, "should be a pattern"),
        ({"fields": [AGE, AGE]}, "two fields are called 'c'"),
        ({"fields": [AGE], "person": "c"}, "`person` must name a field of the type string"),
        ({"fields": [AGE | {"type": "geopoint"}]}, "the field 'c': type should be 'string'"),
        ({"fields": [AGE | {"constraints": {"minumum": 1}}]}, "'c': constraints.minumum is not a"),
        ({"fields": [AGE | {"constraints": {"minimum": 9, "maximum": 1}}]}, "above its maximum"),
        ({"fields": [DATE | {"constraints": {"minimum": "1/2/2020"}}]}, "Write it as 2021-06-15"),
        ({"fields": [SEX | {"constraints": {"enum": ["a", "a"]}}]}, "comes twice"),
        ({"fields": [SEX | {"constraints": {"enum": ["a\x1b[31m"]}}]}, "control character"),
        ({"fields": [{"name": "a\x1b[31m"}]}, "control character"),
    ],
)
def test_a_dictionary_that_is_wrong(tmp_path, schema, problem):
    (file := tmp_path / "d.txt").write_text(
        schema if isinstance(schema, str) else json.dumps(schema)
    )
    with pytest.raises(InputError, match=rf"d\.txt.*{problem}"):
        read_dictionary(file)


def test_a_dictionary_is_written_as_it_was_read():
    schema = {"fields": [AGE, {"name": "é", "type": "string"}], "missingValues": [], "person": "é"}
    assert json.loads(as_text(read_dictionary(schema))) == schema
