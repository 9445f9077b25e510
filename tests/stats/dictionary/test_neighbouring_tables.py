"""With one row more, every other row reads the same. `describe --epsilon` rests on that.

Each case has a column's usual cells, and odd ones of the same type. A table may instead be an
error, since that is told to its operator when it is added.
"""

import datetime
import io
import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from peer.api.data_frames import as_files
from peer.errors import InputError
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import SAMPLE
from tests.stats.dictionary.support import typed
from tests.support.tables import cells_of

DAY, NOON = datetime.datetime(2021, 6, 15), datetime.datetime(2021, 6, 15, 12)
HEIGHTS = (3, 12, SAMPLE + 30)


def read(path, how=PLAIN, fields=None):
    """Each column's type and cells. With no `fields`, by a draft."""
    found = typed([path], fields, how=how)
    kinds = found.dictionary.kinds
    return {name: (kinds[name], cells) for name, cells in cells_of(found.frames[0]).items()}


def fields_for(path):
    """Its draft with no ranges, and with room for any other level."""
    drafted = typed([path]).dictionary.fields
    enums = [
        {"constraints": {"enum": f.typed.levels}, "type": "string", "other": True} for f in drafted
    ]
    return [
        {"name": f.name, "type": f.type.replace("integer", "number")}
        | (enum if f.typed.levels else {})
        for f, enum in zip(drafted, enums, strict=True)
    ]


def check_neighbours(write_and, usual, odd, heights=HEIGHTS):
    rng, compared = random.Random(0), 0
    for height in heights:
        cells = [*usual, *rng.choices(usual, k=height)]
        fields = write_and(fields_for, usual * 3)
        for extra in odd:
            for at in (0, rng.randrange(1, len(cells)), len(cells)):
                try:
                    fewer, more = (
                        write_and(lambda path, fields=fields: read(path, fields=fields), some)
                        for some in (cells, [*cells[:at], extra, *cells[at:]])
                    )
                except InputError:
                    continue
                compared += 1
                for _, column in more.values():
                    del column[at]
                assert more == fewer, (height, extra, at)
    assert compared


@pytest.mark.parametrize(
    ("delimiter", "usual", "odd"),
    [
        (",", ["1", "2", "NA"], ["2.5", "1e300", "-0", "", "nan", "true", "１", '" 3"']),
        (",", ["true", "FALSE", ""], ["tRuE", "NA"]),
        (",", ["east", "west", "NA", "007", "7.0", "null"], ["US", '"NA"', " east", '"a\nb"', "é"]),
        (",", ["2021-06-15", "2021-06-16"], ["2021-06-15 09:30:00", "15/06/2021"]),
        (",", ["24/06/2021", "01/07/2021"], ["06/24/2021", "02/03/2021", "2021-02-03"]),
        (";", ["1,5", "2", "1,250"], ["1.5", "3,125", "NA"]),
        (";", ["1", "2"], ["1.100", "1,5", "1.5"]),
        ("\t", ["1.5", "1.100", "2"], ["1,5", "7"]),
        ("\t", ["1", "2"], ["1,100", "0.25"]),
        (",", ["м", "ж"], ["\udce9", "x"]),
        (",", ["Białystok", "Opole"], ["K\udcf6ln", "Köln"]),
    ],
)
def test_text(file, delimiter, usual, odd):
    def write_and(read, cells):
        lines = [f"c{delimiter}x", *(f"{cell}{delimiter}4" for cell in cells)]
        return read(file("\n".join(lines).encode(errors="surrogateescape")))

    check_neighbours(write_and, usual, odd)


@pytest.mark.parametrize(
    ("kind", "usual", "odd"),
    [
        (pa.float32(), [0.1, 0.2, 1234.56, None], [1 / 3, 1e-40, 3e38, np.nan]),
        (pa.float32(), [1 / 3, 0.2], [0.5]),
        (pa.float64(), [1e15, -0.0], [0.5, 1e30, None]),
        (pa.int64(), [1, 2], [None, 2**62]),
        (pa.bool_(), [True, False], [None]),
        (pa.string(), ["NA", "EU", "07"], [None, "", " EU"]),
        (pa.binary(), [b"east", b"west", None], [b"\xff"]),
        (pa.timestamp("ms"), [DAY], [NOON, NOON + datetime.timedelta(seconds=0.5), None]),
        (pa.duration("s"), [86400], [1, None]),
    ],
    ids=str,
)
def test_parquet(file, kind, usual, odd):
    def write_and(read, cells):
        parquet.write_table(pa.table({"c": pa.array(cells, kind)}), into := io.BytesIO())
        return read(file(into.getvalue()))

    check_neighbours(write_and, usual, odd, HEIGHTS[::2])


def as_objects(cells):
    return pd.Series(cells, dtype=object)


def as_category(cells):
    return pd.Series(cells).astype("category")


@pytest.mark.parametrize(
    ("column_of", "usual", "odd"),
    [
        (as_category, [1, 2], [np.nan, 2.5, "x"]),
        (as_category, [DAY], [NOON]),
        (as_objects, [DAY, NOON], ["unknown", None, pd.NaT, NOON.replace(tzinfo=datetime.UTC)]),
        (as_objects, [np.datetime64(DAY), np.datetime64(NOON)], ["unknown", None]),
        (as_objects, [np.float32(0.2), np.float32(1 / 3)], [0.5, None, "7"]),
        (as_objects, [1, 2], [2.5, None, "3", 2**70]),
        (pd.Series, [True, False], [None]),
    ],
)
def test_data_frames(column_of, usual, odd):
    def write_and(read, cells):
        with as_files({"table": pd.DataFrame({"c": column_of(cells)})}) as (path,):
            return read(path)

    check_neighbours(write_and, usual, odd, HEIGHTS[:1])


@pytest.mark.parametrize(
    ("usual", "odd"),
    [([1, 2], [2.5, "3", None]), ([DAY], [NOON, "?"]), (["a", "b", "b", 1], [1.5, True])],
)
def test_workbooks(file, usual, odd):
    def write_and(read, cells):
        pd.DataFrame({"c": as_objects(cells), "x": 4}).to_excel(into := io.BytesIO(), index=False)
        return read(file(into.getvalue()))

    check_neighbours(write_and, usual, odd, HEIGHTS[:1])


@pytest.mark.parametrize("gaps", [SAMPLE - 2, SAMPLE - 1, SAMPLE])
def test_an_empty_cell_at_the_top_does_not_make_numbers_of_booleans(file, gaps):
    kind, cells = read(file("c,x\n" + ",4\n" * gaps + "true,4\nfalse,4\n"))["c"]
    assert (kind, cells[-2:]) == ("boolean", [1, 0])


@pytest.mark.parametrize("place", [1, SAMPLE + 1])
def test_a_number_among_booleans_is_not_true_wherever_it_stands(file, place):
    with pytest.raises(InputError, match=f"line {place + 2}, column 'c': '2' is not"):
        read(
            file("c,x\n" + "true,4\n" * place + "2,4\n"), fields=[{"name": "c", "type": "boolean"}]
        )


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("a;b\n1.100;2\n3;4\n", "line 2, column 'a': .* could mark decimals or thousands"),
        ("a;b\n1,5;2.5\n3;4\n", "'2.5' has a point, but '1,5' has a comma"),
        ("a\tb\n1\t70\t\n2\t80\t\n", "line 2: .* could begin with its name, or end"),
        ("a,b,\nf,x,\nm,y,seen\nf,y,\nm,x,\nf,x,seen\n", "line 1: .* a title or the header"),
        ("a,b\nм,1\n".encode() + b"\xe9,2\n", "line 2: its letters are in an unknown encoding"),
    ],
)
def test_what_is_settled_for_the_whole_file_is_never_guessed(file, content, problem):
    with pytest.raises(InputError, match=problem):
        read(file(content), Reading(decimal_option="--decimal"))


def test_one_column_settles_the_decimal_mark_of_another(file):
    assert read(file("a\tc\n1,250\t2,5\n3\t4\n"))["a"] == ("number", [1.25, 3])
