"""What becomes of pandas' own types, on the way to a statistic."""

from operator import eq, gt, le, lt

import numpy as np
import pandas as pd
import pytest

from peer.api.data_frames import as_files
from peer.errors import InputError
from peer.stats.expressions.parsing import parse
from peer.stats.expressions.typed import check_condition
from tests.stats.dictionary.support import cells, typed

DAYS = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03", None])
LONG = [39732311000001104, 39732311000001105]


def read(*each):
    said = []
    tables = {f"t{k}": pd.DataFrame({"c": values, "x": 0.5}) for k, values in enumerate(each)}
    with as_files(tables) as files:
        return typed(files, say=said.append), " ".join(said)


@pytest.mark.parametrize(
    ("each", "levels"),
    [
        ([pd.Categorical([1, 2, 10]), pd.Categorical([1, 2, 10, None])], ["1", "2", "10"]),
        ([pd.Categorical(["250.1", "250.10", "01", None])], ["01", "250.1", "250.10"]),
        ([["NA", "EU", "NA", None]], ["EU", "NA"]),
        ([pd.Categorical([*"lmhl"], [*"lmh"])] * 2, [*"lmh"]),
        ([pd.Categorical([*"lmh"], [*"lmh"]), pd.Categorical([*"lmh"], [*"hml"])], [*"hlm"]),
        ([LONG, pd.array([*LONG, None], "Int64")], [*map(str, LONG)]),
    ],
)
def test_categories(each, levels):
    found, said = read(*each)
    assert [*found.dictionary.types["c"].levels] == levels and not said


@pytest.mark.parametrize(
    ("values", "numbers", "warning"),
    [
        (np.float32([0.1, 0.2, 1234.56, np.nan]), [0.1, 0.2, 1234.56, None], ""),
        (np.float32([1 / 3, 0.2, 1, 2]), [float(np.float32(1 / 3)), 0.2, 1, 2], ""),
        (pd.to_timedelta([24, 36, 0, None], "h"), [1, 1.5, 0, None], "taken in days"),
        (pd.to_timedelta([24, 36, 0, 6], "h").as_unit("s"), [1, 1.5, 0, 0.25], "taken in days"),
        (["1.5", "2", "?", None], [1.5, 2, None, None], "holds numbers as text"),
        (pd.Series([1, 2, 3, 4], dtype=object), [1, 2, 3, 4], ""),
    ],
)
def test_numbers(values, numbers, warning):
    found, said = read(values)
    assert cells(found) == numbers and warning in said and bool(said) == bool(warning)


def test_a_categorical_of_names_is_an_id():
    found, _ = read(pd.Categorical([f"Person {k}" for k in range(50)]))
    assert found.dictionary.kinds["c"] == "id"


def test_a_few_whole_numbers_as_text_could_be_codes():
    with pytest.raises(InputError, match="row 1, column 'c': '250' is saved as text"):
        read(["250", "410", "428"] * 5)


@pytest.mark.parametrize(("sign", "compare"), [("<", lt), ("<=", le), ("==", eq), (">", gt)])
@pytest.mark.parametrize("hours", [0, 10.5])
def test_a_filter_on_dates_keeps_what_pandas_keeps(sign, compare, hours):
    moments = pd.Series(DAYS + pd.Timedelta(hours=hours))
    (frame,) = read(moments)[0].frames
    where = f"c {sign} '{moments[1]}'"
    kept = check_condition(parse(where), frame.types).values(frame) == 1
    assert kept.tolist() == compare(moments, moments[1]).tolist()


def test_the_same_moments_in_two_zones_and_units_are_the_same():
    utc = pd.date_range("2021-06-30 20:00:00.001", periods=9, freq="h", tz="UTC")
    found, _ = read(utc.as_unit("ns"), utc.tz_convert("America/New_York").as_unit("ms"))
    assert cells(found) == [moment.timestamp() for moment in utc] * 2
