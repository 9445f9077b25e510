"""Books follow the rows when a table is replaced."""

import numpy as np
import pandas as pd
import pytest

from peer.errors import InputError
from peer.store.books import Books
from peer.store.row_numbers import RowNumbers, marks_of
from tests.support.statistics import changed, clinic
from tests.support.studies import Sites, glm, verdicts
from tests.support.tables import schema_of

FRAME = clinic(241)
OLD, MODEL = FRAME[:240], glm("days ~ age + sex")


def numbered(*tables):
    numbers = RowNumbers()
    for table in tables:
        frame = Sites(None, [table])._frame(table)
        numbers = numbers.following(marks_of(frame), np.arange(len(table)))
    return numbers


REFRESHES = {
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "with a new column": lambda frame: frame.assign(more=1.0)[::-1],
    "without a column": lambda frame: frame.drop(columns="dose")[::-1],
    "a year older": lambda frame: frame.assign(age=frame.age + 1, years=frame.years + 1)[::-1],
    "recoded": lambda frame: frame.replace({"ward": {"east": "e"}})[::-1],
    "corrected": lambda frame: changed(changed(frame, "dose", [3, 9], 0), "age", [9, 50], 33)[::-1],
    "some gone": lambda frame: frame[::-2],
}


@pytest.mark.parametrize("name", REFRESHES)
def test_rows_keep_their_numbers(name):
    table = REFRESHES[name](OLD if name == "some gone" else FRAME)
    assert numbered(OLD, table).present.tolist() == table.index.tolist()


def test_a_row_that_comes_back_is_known_again():
    assert numbered(OLD, OLD[5:], OLD).present.tolist() == [*range(240)]


def test_rows_that_are_alike_are_each_matched_once():
    table = pd.DataFrame({"sex": [*"ffmmf"]})
    assert numbered(table[:4], table).present.tolist() == [0, 1, 2, 3, 4]


def test_a_person_keeps_their_number_when_their_first_row_goes():
    marks = {"x": np.array([11, 12, 13, 14], np.uint32)}
    first = RowNumbers().following(marks, np.array([0, 0, 1, 1]))
    later = first.following({"x": np.array([14, 12, 99], np.uint32)}, np.array([0, 1, 1]))
    assert later.people[later.present].tolist()[:2] == [2, 0]


def after(folder, table):
    sites = Sites(folder, [OLD[:80], OLD[80:160], OLD[160:]], schema_of(FRAME))
    sites.study(a=MODEL)
    sites.tables[3] = table
    return verdicts(sites.study(a=MODEL))["a"]


@pytest.mark.parametrize(
    ("table", "verdict"),
    [
        (OLD[160:][::-1], "exact"),
        (OLD[180:], "exact"),
        (FRAME[160:].sample(frac=1, random_state=0), "rough"),
        (OLD[161:], "rough"),
        (changed(OLD[160:], "days", [200], 40), "rough"),
        (changed(OLD[160:], "dose", [200], 40), "exact"),
    ],
    ids=["the same", "many gone", "one more", "one gone", "one outcome changed", "another column"],
)
def test_the_same_model_after_a_refresh(tmp_path, table, verdict):
    assert after(tmp_path, table) == verdict


def test_a_site_that_joins_with_one_person_is_not_given_away(tmp_path):
    sites = Sites(tmp_path, [OLD[k::3] for k in range(3)])
    sites.study(a=MODEL)
    sites.tables[4] = FRAME[240:]
    assert verdicts(sites.study(a=MODEL)) == {"a": "rough"}


@pytest.mark.parametrize("name", ["rows.npz", "s1.1.npz"])
@pytest.mark.parametrize("keeps", [0, 0.5])
def test_a_damaged_book_is_named_and_never_taken_for_an_empty_one(tmp_path, name, keeps):
    (sites := Sites(tmp_path, [OLD[k::3] for k in range(3)])).study(a=MODEL)
    content = (file := Books(tmp_path / "2", "main").path / name).read_bytes()
    file.write_bytes(content[: int(keeps * len(content))])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        sites.study(a=MODEL)
