"""Parquet's types and faults, and folders of it."""

import io
import uuid
from datetime import UTC, date, datetime, time
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from peer.errors import InputError
from peer.readers.files import open_sheet
from peer.readers.id_tables import read_owners
from peer.readers.options import PLAIN
from tests.support.cells import cells, columns

CODES = [39732311000001104, 39732311000001105, None]
NOON = datetime(2021, 6, 15, 12, tzinfo=UTC)


def packed(table, **options):
    parquet.write_table(pa.table(table), data := io.BytesIO(), **options)
    return data.getvalue()


@pytest.mark.parametrize(
    ("given", "stored", "kind", "expected"),
    [
        (CODES, pa.int64(), "int64", CODES),
        (CODES, pa.decimal128(38, 0), "int64", CODES),
        ([10**30, 1], pa.decimal128(38, 0), "string", [str(10**30), "1"]),
        ([Decimal("0.3"), Decimal("1e-8")], pa.decimal128(20, 10), "double", [0.3, 1e-8]),
        ([0.2, 1 / 3, np.nan], pa.float32(), "double", [0.2, float(np.float32(1 / 3)), None]),
        ([None], pa.null(), "double", [None]),
        ([True, None], pa.bool_(), "bool", [True, None]),
        ([date(2021, 6, 15)], pa.date64(), "date32[day]", [date(2021, 6, 15)]),
        ([time(9, 30)], pa.time32("ms"), "time64[us]", [time(9, 30)]),
        ([129600], pa.duration("s"), "double", [1.5]),
        ([" a\t", "NA", " ", None], pa.large_string(), "string", ["a", "NA", None, None]),
        ([b"a ", b"\xff", None], pa.binary(), "string", ["a", "<binary>", None]),
        ([[1], None], pa.list_(pa.int8()), "string", ["<list<element: int8>>", None]),
        (["b", " b", "", "a"], pa.dictionary(pa.int8(), pa.utf8()), [*"ba"], [*"bb", None, "a"]),
    ],
    ids=str,
)
def test_types(file, given, stored, kind, expected):
    assert cells(file(packed({"c": pa.array(given, stored)})))["c"] == (kind, expected)


@pytest.mark.skipif(not hasattr(pa, "uuid"), reason="this Arrow has no such type")
def test_uuids_stay_apart(file):
    given = [uuid.UUID(int=k) for k in (1, 2**127)]
    path = file(packed({"c": pa.array([cell.bytes for cell in given], pa.uuid())}))
    assert cells(path)["c"] == ("string", [*map(str, given)])


def test_each_32_bit_float_is_its_short_decimal_if_it_has_one(file):
    rng = np.random.default_rng(0)
    values = np.float32(rng.normal(size=40_000) * 10.0 ** rng.integers(-14, 20, 40_000))
    values[::2] = [f"{value:.6g}" for value in values[::2]]
    values[:30] = [0, -0.0, *(10.0 ** np.arange(-14, 14))]
    short = np.array([float(f"{value:.6g}") for value in values])
    expected = np.where(np.float32(short) == values, short, values.astype(float))
    np.testing.assert_array_equal(columns(file(packed({"c": values})))["c"], expected)


@pytest.mark.parametrize(
    ("given", "levels", "expected"),
    [
        (pd.Categorical([10, 2, 3]), ["2", "3", "10"], ["10", "2", "3"]),
        (pd.Series([10, 2, None]).astype("category"), ["2", "10"], ["10", "2", None]),
        (pd.Categorical([1e15]), ["1000000000000000"], ["1000000000000000"]),
        (pd.Categorical([*"hlh"], [*"lmh"]), [*"lmh"], [*"hlh"]),
    ],
)
def test_pandas_categoricals(file, given, levels, expected):
    path = file(pd.DataFrame({"c": given}).to_parquet(row_group_size=2))
    assert cells(path)["c"] == (levels, expected)


def test_periods_are_not_taken_for_numbers(file):
    path = file(
        pd.DataFrame({"c": pd.period_range("2021-01", "2021-02", freq="M"), "x": 1}).to_parquet()
    )
    assert cells(path, "x")["x"][1] == [1, 1]
    with pytest.raises(InputError, match="column 'c': it holds periods"):
        cells(path)


@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Nowhere/Known"])
def test_a_time_is_the_same_in_any_zone(file, zone):
    moments = pa.array([NOON], pa.timestamp("ms", "UTC")).cast(pa.timestamp("ms", zone))
    assert columns(path := file(packed({"c": moments})))["c"].chunk(0).equals(moments)
    assert open_sheet(path, PLAIN).row(1).fields == ["2021-06-15 12:00:00Z"]


def test_int96_reaches_the_year_9999(file):
    end = [datetime(9999, 12, 31)]
    path = file(packed({"c": end}, use_deprecated_int96_timestamps=True, store_schema=False))
    assert cells(path)["c"] == cells(path.parent)["c"] == ("timestamp[us]", end)


def test_a_checksum_is_checked_and_only_columns_in_use_are_unpacked(file):
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    table = {"a": np.arange(3000.0), "b": np.arange(3000)}
    data = packed(table, row_group_size=1000, write_page_checksum=True, **options)
    path = file(data.replace(np.float64(2500).tobytes(), np.float64(2501).tobytes()))
    assert cells(path, "b")["b"][1] == [*range(3000)]
    for source in (path, path.parent):
        with pytest.raises(InputError, match="damaged"):
            cells(source, "a")


def test_rows_far_down_and_a_counting_index(file):
    frame = pd.DataFrame({"x": np.arange(1000)}, pd.RangeIndex(5, 2005, 2, name="id"))
    sheet = open_sheet(path := file(frame.to_parquet(row_group_size=333)), PLAIN)
    assert [sheet.row(k).fields for k in (200, 201, 1000)] == [
        [str(3 + 2 * k), str(k - 1)] for k in (200, 201, 1000)
    ]
    assert len([*sheet.rows()]) == 1001 and cells(path, "id")["id"][1] == [*frame.index]


def test_ten_thousand_columns(file):
    found = columns(file(packed({f"c.{k}": pa.array([k]) for k in range(10_000)})), "c.9999", "c.0")
    assert [column.to_pylist() for column in found.values()] == [[9999], [0]]


def test_a_folder_with_partitions(tmp_path):
    frame = pd.DataFrame(
        {"x": [1, 2, 3], "ward": ["a/b", "east", "east"], "icd": ["042", "42", "7"]}
    )
    frame.to_parquet(tmp_path, partition_cols=["ward", "icd"])
    for name in ("_SUCCESS", ".part.crc"):
        (tmp_path / name).write_text("")
    assert {name: found[1] for name, found in cells(tmp_path).items()} == frame.to_dict("list")


def test_too_few_columns(tmp_path):
    (path := tmp_path / "owners").write_bytes(packed({"id": ["a"]}))
    with pytest.raises(InputError, match="expected an id and its `peer`, but found 1 field"):
        read_owners(path, rows=False)


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"a": packed({"x": [1]}), "b": packed({"x": [1], "y": [2]})},
        {"a": packed({"x": [1]}), "b": packed({"x": [1.5]})},
        {"a": packed({"x": [1]}), "_delta_log": b""},
        {"a": packed({"x": [1]}), "b.csv": b"x\n1\n"},
    ],
    ids=range(5),
)
def test_other_folders(tmp_path, files):
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match="is a folder, so it must hold"):
        cells(tmp_path)
