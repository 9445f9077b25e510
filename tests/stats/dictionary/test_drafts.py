"""What a draft makes of several files, and what it shows to others."""

import json
import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from peer.errors import InputError
from peer.local.own_tables import OwnTables
from peer.stats.dictionary.publishing import publishable
from peer.store.dictionaries import as_text
from peer.text import silent
from tests.stats.dictionary.support import cells, column, typed, written
from tests.support.commands import run
from tests.support.statistics import clinic

LONG = ["39732311000001104", "39732311000001105"]


def drafted(folder, each, mapping=None, heading="c"):
    contents = [column(*own * 6, heading=heading) for own in each]
    return typed(written(folder, *contents), mapping=mapping and {"columns": {heading: mapping}})


@pytest.mark.parametrize(
    ("each", "levels"),
    [
        ([["female", "male"], ["female", "male"], ["FEMALE", "Male"]], ["female", "male"]),
        ([["Geriatrie", "x"], ["Gériatrie", "x"]], ["Gériatrie", "x"]),
        ([["Yes", "no"], ["Yes", "no"]], ["no", "Yes"]),
        ([["yes", "no"], ["yes", "no"], ["TRUE", "FALSE"], ["1", "0"]], ["no", "yes"]),
        ([["f"], ["f", "m"]], ["f", "m"]),
        ([["a", "b", "."], ["a", "Null", "na"]], ["a", "b"]),
        ([["Na", "K", "NA"], ["Na", "K"]], ["K", "Na"]),
        ([["250.1", "250.10"], ["428.0", "250.1", "250.10"]], ["250.1", "250.10", "428.0"]),
        ([["042", "0042"], ["042"]], ["0042", "042"]),
        ([LONG, LONG], LONG),
        ([["250", "250.0", "V10", "V11", "E8"]], ["250", "250.0", "E8", "V10", "V11"]),
        ([["0", "1", "2", "3+"]], ["0", "1", "2", "3+"]),
        ([["20-50", ">50", "<=20"]], ["<=20", ">50", "20-50"]),
        ([["18-39", "65+"], ["18-39"]], ["18-39", "65+"]),
        ([["north"], ["south"], ["west"]], ["north", "south", "west"]),
        ([["a", "b"], ["a", "b", "c"]], ["a", "b", "c"]),
    ],
)
def test_one_reading_of_the_levels(tmp_path, each, levels):
    assert [*drafted(tmp_path, each).dictionary.types["c"].levels] == levels


@pytest.mark.parametrize(
    ("each", "kind"),
    [
        ([["1", "."], ["2.5"], ["NA"]], "number"),
        ([["0", "1"], ["1"]], "number"),
        ([["05", *map(str, range(10, 30))]], "number"),
        ([["0001-01-01 00:00+01:00"]], "datetime"),
        ([["true", "false"], ["t", "f"], ["Yes", "No"], ["TRUE"]], "boolean"),
        ([["24/06/2021"], ["2021-06-24"], ["20210624"]], "date"),
        ([["2021-06-24"], ["2021-06-24 09:30"]], "datetime"),
        ([["09:30"], ["9:30 PM"]], "time"),
        ([[*"abc"], [*"ghi"], [*"jkl"]], "id"),
    ],
)
def test_one_reading_of_the_type(tmp_path, each, kind):
    assert drafted(tmp_path, each).dictionary.kinds["c"] == kind


@pytest.mark.parametrize(
    ("each", "problem", "way_out", "last"),
    [
        (
            [["female", "male"], ["female", "male"], ["M", "F"]],
            r'c\.csv, line 2, .* lacks .* of .*a\.csv and .*b\.csv.* levels = {"M" = "male"}',
            {"levels": {"M": "male", "F": "female"}},
            "female",
        ),
        ([["east", "west"], ["east", "north"]], 'type = "category"', {"type": "category"}, "north"),
        ([["AA", "Aa", "aa"]], "could be one level or two", {"type": "category"}, "aa"),
        ([["BW", "ZA", "NA"]], 'levels = {"NA" = "NA"}', {"levels": {"NA": "NA"}}, "NA"),
        ([["BW", "ZA", "NA"]], r'missing = \["NA"\]', {"missing": ["NA"]}, None),
        (
            [["1", "2"], ["3", "UNK"]],
            "b.csv, line 3, column 'c': 'UNK'",
            {"missing": ["UNK"]},
            None,
        ),
        ([["1", "2", "many"]], 'type = "category"', {"type": "category"}, "many"),
        (
            [["F", "M"], ["F", "M"], ["female", "male"], ["female", "male"]],
            "which others lack",
            {"type": "category"},
            "male",
        ),
        ([["0", "1"], ["0", "1"], ["F"]], "'F' is not", {"levels": {"F": 1}}, 1),
        (
            [[f"0{k}.5" for k in range(50, 99)]],
            "a code, or a padded number",
            {"type": "number"},
            98.5,
        ),
        ([["5.5", "5.50"]], "could be two codes, or one number", {"type": "number"}, 5.5),
        ([["1", "2", "3"], ["1 kg", "2 kg"]], 'strip = "kg"', {"strip": "kg"}, 2),
        (
            [["2021-06-15"], ["01/07/2021"]],
            "day or the month first",
            {"date_format": "%d/%m/%Y"},
            1625097600,
        ),
        (
            [["2021-07-01T09:00Z"], ["2021-07-01 02:00"]],
            "have a zone in",
            {"time_zone": "Europe/Paris"},
            1625097600,
        ),
    ],
)
def test_a_doubt_is_an_error_whose_advice_settles_it(tmp_path, each, problem, way_out, last):
    with pytest.raises(InputError, match=f"(?s){problem}"):
        drafted(tmp_path, each)
    assert cells(drafted(tmp_path, each, way_out))[-1] == last


@pytest.mark.parametrize("content", [column("a\x1b[31m", "b"), column(1, heading="a\x1b[31m")])
def test_terminal_escapes_are_refused(tmp_path, content):
    with pytest.raises(InputError, match="control character") as caught:
        typed(written(tmp_path, content))
    assert "\x1b" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (column(*["b", "a" * 1001] * 9), "line 3, column 'c': 'a+' is too long for a level"),
        (column(*["b", "\u0958" * 600] * 9), "line 3, .* is too long for a level"),  # it grows
        (column(1, 2, heading="site()"), r"column 'site\(\)': cannot be called .* Rename it"),
        (
            ",".join(f"c{k}" for k in range(20_001)) + "\n" + "1," * 20_000 + "1\n",
            "20,001 columns are over",
        ),
    ],
    ids=range(4),
)
def test_what_no_dictionary_could_hold(tmp_path, content, problem):
    with pytest.raises(InputError, match=rf"a\.csv.* {problem}"):
        typed(written(tmp_path, content))


def test_a_rare_code_at_one_of_several_large_sites_is_no_doubt(tmp_path):
    common = [f"code {k}" for k in range(12)] * 9
    files = written(tmp_path, column(*common, "rare a"), column(*common, "rare b"))
    assert len(typed(files).dictionary.types["c"].levels) == 14


@pytest.mark.parametrize(
    ("heading", "each", "kind"),
    [
        ("name_last", [["Ash", "Birch"]], "id"),
        ("tree", [["Ash", "Birch"]], "category"),
        ("drug_name", [["a", "b"], ["a", "b"]], "category"),
        ("ward_id", [["1", "2"], ["1", "2"]], "number"),
        ("PatientID", [["1", "2"], ["3", "4"]], "id"),
        ("mrn", [["A1", "7", "8"]], "id"),
        ("patient", [["Ash", "Birch"]], "id"),
        ("patient", [["0", "1"]], "number"),
        ("mother_name", [["Ash", "Birch"]], "id"),
        ("drug_name", [["a", "b"]], "category"),
        ("phone_calls", [["1", "2"]], "number"),
        ("years_at_address", [["1", "2"]], "number"),
        ("hospital_id", [["1"], ["2"], ["3"]], "number"),
        ("valid", [["1", "2"], ["3", "4"]], "number"),
    ],
)
def test_a_heading_only_tips_the_balance(tmp_path, heading, each, kind):
    assert drafted(tmp_path, each, heading=heading).dictionary.kinds[heading] == kind


def test_text_is_an_id_by_its_values_under_any_heading(tmp_path):
    files = written(tmp_path, column(*(f"Person {k}" for k in range(9))))
    assert typed(files).dictionary.kinds["c"] == "id"


def test_a_published_draft_has_no_rare_level_and_no_true_end(tmp_path):
    frame = clinic().assign(seen=pd.date_range("2020-01-01", periods=240), who=range(240))
    frame = frame.assign(who="Person " + frame.who.astype(str))
    frame.loc[[3, 4, 5, 6], "ward"] = "secret"
    frame.to_csv(file := tmp_path / "t.csv", index=False)
    done = run("peer", "dictionary", file)
    assert "secret" in as_text(typed([file]).dictionary)  # the control
    assert "secret" not in done.stdout + done.stderr and "Person" not in done.stdout
    fields = {field["name"]: field for field in json.loads(done.stdout)["fields"]}
    assert fields["ward"]["constraints"]["enum"] == ["east", "north", "west"]
    assert fields["who"] == {"name": "who", "type": "string"}
    assert fields["age"]["constraints"] == {"minimum": 0, "maximum": 100}
    assert fields["seen"]["constraints"] == {"minimum": "2015-01-01", "maximum": "2029-12-31"}
    assert cells(typed([file], [*fields.values()]), "ward").count("(other)") == 4


@pytest.mark.parametrize(
    ("each", "mapping", "expected"),
    [
        ([["no"] * 20 + ["yes"], ["0"] * 10 + ["1"]], None, {"no": 30, "yes": 2}),
        ([["AA"] * 20 + ["Aa"] * 3], {"type": "category"}, {"AA": 20, "(other)": 3}),
        ([["BW", "ZA"] * 9 + ["NA"]], {"levels": {"NA": "NA"}}, {"BW": 9, "ZA": 9, "(other)": 1}),
        ([["(other)", "a"] * 9 + ["b"]], None, {"a": 9, "(other)": 10}),
        ([["1.7e308", "1"] * 3], None, {1.7e308: 3, 1: 3}),
    ],
)
def test_tables_fit_their_published_draft(tmp_path, each, mapping, expected):
    files = written(tmp_path, *(column(*own) for own in each))
    mapping = mapping and {"columns": {"c": mapping}}
    fields = publishable(typed(files, mapping=mapping), silent).model_dump()["fields"]
    assert Counter(cells(typed(files, fields, mapping))) == expected


def test_published_ranges_lie_beyond_the_values(tmp_path):
    rng = random.Random(0)
    frame = pd.DataFrame(
        {
            f"c{k}": [round(rng.gauss(centre, spread), rng.choice([0, 1, 6])) for _ in range(8)]
            for k in range(300)
            for centre, spread in [(rng.choice([0, 50, -3, 1e9]), 10 ** rng.uniform(-3, 6))]
        }
    ).assign(constant=5)
    frame.to_csv(file := tmp_path / "t.csv", index=False)
    for name, own in publishable(typed([file]), silent).types.items():
        low, high = frame[name].min(), frame[name].max()
        assert (own.low < low or own.low == low == 0) and high < own.high < np.inf, name


def test_a_network_for_other_people_gets_the_published_draft(tmp_path):
    files = written(tmp_path, *[column(*"ababab", "a")] * 2, column(*"ab", "secret"))
    for shared in (True, False):
        sites = OwnTables(files).for_network(silent, shared=shared)
        assert ("secret" in repr(sites)) != shared and sites[0].about.published.drafted


def test_the_command_lists_every_column_that_it_cannot_settle(tmp_path):
    (file,) = written(tmp_path, "a,b,c\n1,01/02/2020,1\n2,01/03/2020,2\nx,01/04/2020,3\n")
    told = run("peer", "dictionary", file, expect=2).stderr.splitlines()
    assert told[0] == "error: 2 columns could not be settled:"
    assert f"  {file}, line 4, column 'a': 'x' is not a finite number." in told
    assert '"name": "c"' in run("peer", "dictionary", file, "--columns", "c").stdout
