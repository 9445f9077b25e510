"""Several sites' files that go wrong together. Each gives the pooled answer, or says how to."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from peer.errors import PeersumError
from tests.support.statistics import answer_of

NAMES = """bool-blank-at-top bool-true-yes-t category-blank-at-top date-day-first-all-sites
date-day-first-one-site date-sas-date9-all-sites date-xlsx-time-has-T file-sas-xpt file-stata
grouped-cbind
icd-xlsx-text-cells levels-accent-one-site levels-age-bands missing-dot-all-sites
missing-dot-category missing-dot-whole-column missing-words-category response-case-advice
response-order-by-case variant-date-day-first variant-date-month-first variant-date-month-name
variant-date-year-slashes where-case-one-site xlsx-merged-cells"""
Y, AGE = {"name": "y", "type": "number"}, {"name": "age", "type": "integer"}
ADULT = AGE | {"constraints": {"minimum": 18}}
TEMP = {"name": "temp", "type": "number", "constraints": {"minimum": 30, "maximum": 45}}


@pytest.fixture
def case(cases, tmp_path, monkeypatch):
    def enter(name):
        monkeypatch.chdir(shutil.copytree(cases / "sites" / name, tmp_path / name))
        command, _, right = Path("case.txt").read_text().splitlines()[:3]
        return shlex.split(command)[2:], right

    return enter


def check_fit(words, right):
    found, rows = answer_of(words), re.search(r"n=(\d+)|(\d+) rows", right)
    assert found.attrs["summary"]["rows_used"] == int(rows[1] or rows[2])
    pairs = re.findall(r"[;,] (\S+) (-?\d+\.\d+)", right)
    for name, value in pairs:
        (ours,) = [term for term in found.index if term == name or term.startswith(f"{name}[")]
        assert found.value[ours] == pytest.approx(float(value), rel=1e-4)
    assert len(pairs) > 1
    return found


@pytest.mark.parametrize("name", NAMES.split())
def test_the_pooled_answer(case, name):
    words, right = case(name)
    found = check_fit(words, right)
    assert "no warning" not in right or "warning" not in found.attrs["said"]


@pytest.mark.parametrize(
    ("name", "problem", "table", "mapping"),
    [
        ("country-na", "could be a level", "", '[columns.country]\nlevels = {"NA" = "NA"}'),
        ("decimal-comma-quoted-option", "decimal mark", "c.csv=", 'decimal = "comma"'),
        ("header-second-row", "label_rows = 1", "", "label_rows = 1"),
        ("levels-mac-roman", "which others lack", "c.csv=", None),
        (
            "levels-recoded-one-site",
            "which others lack",
            "c.csv=",
            '[columns.sex.levels]\nF="female"\nM="male"',
        ),
        ("missing-redcap-unk", "line 2, column 'age': 'UNK'", "", 'missing = ["UNK"]'),
        ("text-compare-numbers", "'<5' is not", "", '[columns.crp]\nlevels = {"<5" = 2.5}'),
        ("text-compare-numbers-quoted", "'<5' is not", "", '[columns.crp]\nlevels = {"<5" = 2.5}'),
    ],
)
def test_an_error_whose_mapping_leads_to_it(case, name, problem, table, mapping):
    words, right = case(name)
    with pytest.raises(PeersumError, match=problem) as caught:
        answer_of(words)
    mapping = mapping or "[columns.ward]\n" + re.search("levels = {.*?}", str(caught.value))[0]
    Path("m.toml").write_text(mapping)
    words = [*(words[:-2] if "--decimal" in words else words), "--mapping", f"{table}m.toml"]
    if "crp > '20'" in words:
        with pytest.raises(PeersumError, match="goes without quotes"):
            answer_of(words)
        words[words.index("crp > '20'")] = "crp > 20"
    check_fit(words, right)


@pytest.mark.parametrize(
    ("name", "fields", "problem", "mapping"),
    [
        ("missing-minus99", [Y, ADULT], "'-99' is below", 'missing = ["-99"]'),
        ("missing-minus99-filter", [Y, ADULT], "'-99' is below", 'missing = ["-99"]'),
        (
            "units-one-site",
            [Y, AGE, TEMP],
            "is above",
            '[columns.temp]\nconvert = "round((x - 32) / 1.8, 1)"',
        ),
    ],
)
def test_those_that_need_a_dictionary(case, name, fields, problem, mapping):
    words, right = case(name)
    Path("d.json").write_text(json.dumps({"fields": fields}))
    Path("m.toml").write_text(mapping)
    words = [*words[:6], "--dictionary", "d.json"]
    with pytest.raises(PeersumError, match=rf"c\.csv, line 2, column .* {problem}"):
        answer_of(words)
    check_fit([*words, "--mapping", "c.csv=m.toml"], right)


def test_a_typing_mistake_in_a_level(case):
    words, right = case("where-typo-in-list")
    with pytest.raises(PeersumError, match=r"'West', which is no level .* nearest are 'west'"):
        answer_of(words)
    check_fit([word.replace("West", "west") for word in words], right)


def test_a_workbooks_summary_rows(case):
    import openpyxl

    words, right = case("xlsx-summary-rows")
    with pytest.raises(PeersumError, match=r"c\.xlsx, row 27, .* Remove such rows"):
        answer_of(words)
    (book := openpyxl.load_workbook("c.xlsx")).active.delete_rows(27, 2)
    book.save("c.xlsx")
    check_fit(words, right)


def test_shares_need_their_weights(case):
    words, right = case("grouped-proportion")
    with pytest.raises(PeersumError, match=r"cbind\(successes, failures\), or give shares"):
        answer_of(words)
    check_fit([*words, "--weights", "n"], right)


@pytest.mark.parametrize(
    ("name", "level", "expected"),
    [
        ("header-case-describe", "column", ["y", "age", "sex"]),
        ("header-case-pca", "id", ["y", "age", "bmi"]),
        ("icd-trailing-zero", "group", ["250.1", "250.10", "428.0"]),
        ("redcap-name-last", "column", ["weight"]),
    ],
)
def test_what_an_answer_is_about(case, name, level, expected):
    assert [*answer_of(case(name)[0]).index.unique(level)] == expected


def test_units_in_the_cells(case):
    words, _ = case("variant-units-in-cells")
    with pytest.raises(PeersumError, match=r'line 2, column .cost.: .* strip = "\$"'):
        answer_of(words)
    Path("m.toml").write_text('[columns.cost]\nstrip = "$"')
    found = answer_of([*words, "--mapping", "m.toml"])
    assert found.value["cost", "mean"] == pytest.approx(2165.79, abs=0.005)


def test_headings_in_another_case_from_python(case):
    import peer

    case("header-case-network")
    with peer.Network.local(["a.csv", "b.csv", "c.csv"]) as sites:
        assert sites.glm("y ~ age + sex").value["sex[T.male]"] == pytest.approx(7.9302, rel=1e-4)


def test_no_case_is_passed_over(cases):
    tested = Path(__file__).read_text()
    assert not [f.name for f in (cases / "sites").iterdir() if f.is_dir() and f.name not in tested]
