"""What becomes of pandas' own types, on the way to a statistic."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from peer.api.data_frames import as_files
from peer.daemon.offering import examine
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.options import PLAIN
from peer.readers.parquet_types import plain
from peer.readers.typed_frames import Frame
from peer.stats.filters import parse_filter

DAYS = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03", None])


def read(values):
    """As on a network of tables, which must agree with `peer run`."""
    said, too = [], []
    with as_files({"t": pd.DataFrame({"c": values, "x": [0.5, 1, 2, 4]})}) as (file,):
        kinds = examine("main", file, (), PLAIN, said.append).about.columns
        frame = Frame.read(Columns.of(open_sheet(file, PLAIN)), ["c"], too.append)
    assert (frame.kinds["c"], said) == (kinds["c"], too)
    return frame, " ".join(said)


@pytest.mark.parametrize(
    ("values", "cells", "warning"),
    [
        (DAYS, ["2020-01-01", "2020-01-02", "2020-01-03", None], ""),
        (DAYS.tz_localize("UTC"), ["2020-01-01", "2020-01-02", "2020-01-03", None], ""),
        (
            DAYS + pd.to_timedelta([0, 36000, 0.5, 0], "s").as_unit("ns"),
            ["2020-01-01", "2020-01-02 10:00:00", "2020-01-03 00:00:00.500000000", None],
            "",
        ),
        (pd.Categorical([1, 2, 3, None]), ["1", "2", "3", None], ""),
        (pd.Categorical(["250.1", "250.10", "01", None]), ["250.1", "250.10", "01", None], ""),
        (["NA", "EU", "NA", None], ["NA", "EU", "NA", None], ""),
        (["NA", "NA", "NA", None], ["NA", "NA", "NA", None], ""),
        (pd.Categorical([*"lmhl"], [*"lmh"]), [*"lmhl"], "has an order of its own"),
    ],
)
def test_categories(values, cells, warning):
    frame, said = read(values)
    column = frame.columns["c"]
    assert [[*column.levels, None][k] for k in column.codes] == cells
    assert warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize(
    ("values", "numbers", "warning"),
    [
        (np.float32([0.1, 0.2, 1234.56, np.nan]), [0.1, 0.2, 1234.56, np.nan], ""),
        (np.float32([1 / 3, 0.2, 1, 2]), [float(np.float32(1 / 3)), 0.2, 1, 2], ""),
        (pd.to_timedelta([24, 36, 0, None], "h"), [1, 1.5, 0, np.nan], "taken in days"),
        (pd.to_timedelta([24, 36, 0, 6], "h").as_unit("s"), [1, 1.5, 0, 0.25], "taken in days"),
        (["01", "2", "?", None], [1, 2, np.nan, np.nan], "holds numbers as text"),
        (pd.Series([1, 2, 3, 4], dtype=object), [1, 2, 3, 4], ""),
    ],
)
def test_numbers(values, numbers, warning):
    frame, said = read(values)
    np.testing.assert_array_equal(frame.numbers("c"), numbers)
    assert warning in said and bool(said) == bool(warning)


def test_each_32_bit_float_is_its_short_decimal_if_it_has_one():
    rng = np.random.default_rng(0)
    values = np.float32(rng.normal(size=3000) * 10.0 ** rng.integers(-14, 20, 3000))
    values[::2] = [f"{value:.6g}" for value in values[::2]]
    values[:30] = [0, -0.0, *(10.0 ** np.arange(-14, 14))]
    short = np.array([float(f"{value:.6g}") for value in values])
    expected = np.where(np.float32(short) == values, short, values.astype(float))
    np.testing.assert_array_equal(plain(pa.array(values)).to_numpy(), expected)


@pytest.mark.parametrize("sign", ["<", "<=", "==", ">", ">="])
def test_a_filter_on_dates_keeps_what_pandas_keeps(sign):
    kept = parse_filter(where := f"c {sign} '2020-01-02'").truth(read(DAYS)[0]) == 1
    dates = pd.Series(DAYS)
    expected = {"<": dates.lt, "<=": dates.le, "==": dates.eq, ">": dates.gt, ">=": dates.ge}
    assert kept.tolist() == expected[sign]("2020-01-02").tolist(), where
