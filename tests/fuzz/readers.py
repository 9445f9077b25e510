"""A data file, after two bytes that choose its reader and options, and may turn it into Parquet.

It is read whole, and again in small pieces, perhaps packed or in UTF-16. Both must give the same
values and remarks, or both an error. SciPy and the csv module are oracles where they can be.
"""

import contextlib
import csv
import functools
import gzip
import io
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
from scipy import sparse
from scipy.io import mmread

from peer import memory
from peer.errors import InputError
from peer.jobs.custom.data_file import read_data
from peer.jobs.graphs import as_graph
from peer.jobs.outlines import neighbours_of
from peer.readers import (
    casts,
    decoding,
    delimited,
    id_tables,
    matrices,
    parquet,
    splitting,
)
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.id_tables import read_triples, read_values
from peer.readers.options import Reading
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import EDGES, LINKS, Meaning
from peer.readers.sheets import Categories

# The readers would load these later, when imports are no longer instrumented.
_LOADED = casts, parquet

_SIGNS = [*',;|\t"#% \n\r\u00a0\u2028\ufeff\x0b\x1a\x1c\x1f\x85', "::", '""', "\r\n"]
WORDS = [*_SIGNS, "NA", "nan", "inf", "true", "False", "#N/A", "sep=;"]
WORDS += ["1e308", "-1e308", "1e-320", "1e999", "1d2", "1,5", "1.000", "1.0", "1e+05", "007", "-0"]
WORDS += ["9007199254740993", "1600000000", "2021-06-15", "1-6", "{}", "{'weight': 2}", "Total"]
WORDS += [*"é²−１\u0661", "e\u0301", "Undirected", "% sym\n"]
WORDS += ["id", "name", "row", "col", "from", "to", "user", "item", "weight", "time", "peer"]
WORDS += ["symmetric", "skew-symmetric", "pattern", "array", "% bip\n", "# undirected\n"]
# Larger files take most of the time, and reach nothing new.
_MOST_CELLS = 150
_FIELDS = [None] * 4 + [("1", "2"), ("2", "1", "3"), ("from", "to", "w"), ("rows", "columns")]
_RATINGS = Meaning("user", "item", "rating", graph=False, gaps="skipped")
_PLAIN_MARKET = re.compile(rb"%%MatrixMarket matrix [a-z]+ (real|pattern) [-a-z]+\n[-0-9. \n]+\n")


def _cells(column):
    if isinstance(column, Categories):
        return [column.levels[k] if k >= 0 else None for k in column.codes.tolist()]
    assert not np.isinf(column).any()
    return repr(column.tolist())


def _finite(values):
    assert np.isfinite(values).all()
    return values.shape, values.astype(float).tobytes()


def _entries(matrix):
    matrix = sparse.coo_array(matrix)
    found = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
    _finite(matrix.data)
    return matrix.shape, sorted(entry for entry in found if entry[2])


def _table(path, say, how):
    columns = Columns.of(open_sheet(path, how))
    columns.check_header()
    lines, found = columns.sheet.cells(columns.body, range(len(columns.names))[:8])
    cells = [column.to_pylist() for column in found] if columns.sheet.origin.unit == "line" else []
    assert all(len(column) == len(lines) for column in found)
    for at, number in enumerate(lines.tolist() if cells else ()):
        row = columns.sheet.row(number)
        assert [column[at] for column in cells] == [*map(row.cell, range(len(cells)))]
    return lines.tolist(), cells


def _numbers(path, say, how):
    found = read_data(path, ["2", "1"] if how.fields else [], say, how)
    return [_finite(item) if isinstance(item, np.ndarray) else item for item in found]


def _matrix(path, say, how):
    found = _entries(matrices.read_matrix(path, how, square=not how.fields))
    if _PLAIN_MARKET.fullmatch(data := path.read_bytes()) and not how.decimal:
        with contextlib.suppress(ValueError):  # SciPy is stricter
            shape, theirs = _entries(sparse.csr_array(mmread(io.BytesIO(data))))
            assert shape == found[0] and len(theirs) == len(found[1])
            assert np.allclose(theirs, found[1], rtol=1e-12, atol=0)
    return found


def _vector(path, say, how):
    return _finite(matrices.read_dense(path, np.array([2, 3]) if how.fields else None, how))


def _part(path, say, how):
    say(matrices.is_edge_list(path, how))
    found = matrices.read_some_rows(path, np.array([2, 3]), how)
    return _finite(found) if isinstance(found, np.ndarray) else _entries(found.summed(path))


def _pairs(meaning, path, say, how):
    pairs = read_pairs(path, meaning, say, how)
    ends = [_cells(Categories(pairs.first, pairs.firsts))]
    ends += [_cells(Categories(pairs.second, pairs.seconds))]
    assert len(ends[0]) == len(ends[1]) and all(ends[0] + ends[1])
    assert pairs.value is None or _finite(pairs.value)[0] == (len(ends[0]),)
    if meaning is EDGES and len(pairs.firsts) < 1000:
        names, graph = as_graph(pairs, None, directed=False)
        assert not (graph != graph.T).nnz
        say(([*names], _entries(graph)))
    times = pairs.times()
    return ends, [column is None or _cells(column) for column in (pairs.value, pairs.line, times)]


def _triples(path, say, how):
    found = read_triples(path, say, how)
    return [*map(_cells, found.ids)], _finite(found.weight)


def _values(path, say, how):
    found = read_values(path, say, how)
    assert len({*found.ids}) == len(found.ids) == len(found.values)
    return found.ids, _finite(found.values)


def _owners(path, say, how):
    found = id_tables.read_owners(path, rows=not how.fields)
    return len(found), sum(found.values())


def _written(path, say, how):
    """Words from the file, as R's write.csv would put them in a table, must come back."""
    words = re.sub(r"[\0\r]", "", path.read_bytes().decode(errors="ignore")).split("~")
    rows = [(word, k + 0.25, words[k - 1]) for k, word in enumerate(words)]
    with (path := path.with_name("written")).open("w", encoding="utf-8", newline="") as file:
        delimiter = ",;\t|"[len(words) % 4]
        writer = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([("name", "x", "other"), *rows])
    columns = Columns.of(open_sheet(path, replace(how, decimal=None)))
    name, x = columns.find("name"), columns.find("x")
    table = columns.sheet.read(columns.body, numbers=[x], categories=[name])
    assert _cells(table.categories[0]) == [word.replace("\n", " ").strip() for word in words]
    assert table.numbers[:, 0].tolist() == [row[1] for row in rows]


def _as_parquet(data):
    """Most changes to Parquet's own bytes stop at Arrow's parser, and never get to ours."""
    stream, reading = io.BytesIO(), pyarrow.csv.ReadOptions(use_threads=False)
    try:
        table = pyarrow.csv.read_csv(io.BytesIO(data), reading)
        pyarrow.parquet.write_table(table, stream)
    except (pyarrow.ArrowException, UnicodeError):
        return data
    return stream.getvalue()


def _binaries():
    npy, npz, columns = io.BytesIO(), io.BytesIO(), io.BytesIO()
    np.save(npy, np.eye(2))
    sparse.save_npz(npz, sparse.csr_array(np.eye(2)), compressed=False)
    pairs = pyarrow.table({"from": ["a", "b"], "to": [1, 2], "weight": [0.5, None]})
    pyarrow.parquet.write_table(pairs, columns, compression="none", store_schema=False)
    return npy.getvalue(), npz.getvalue(), columns.getvalue()


_BANNER = "%%MatrixMarket matrix "
_TABLES = [
    'id,x,"a, b",ok\na,1.5,"two\nlines",true\nb,NA,"""q""",false\n# note\nc,-2e3,é,\n',
    "Title\n\nname;x;y\na;1,5;2\nb;2,25;1.000\nTotal;3;4\n",
    '"x"\t"y"\n"1"\t2\t3\n"2"\t4\t5.5\n',
    ",0,1\n0,1.0,2.0\n1,3.0,4.0\n",
    "x  y\n" + "".join(f"{k}  {k * k}.5\n" for k in range(12)),
    "x|y\n" + "".join(f"{k}|true\n" for k in range(12)),
]
_MATRICES = [
    _BANNER + "coordinate real general\n3 3 3\n1 1 2.5\n2 3 -1\n3 2 4\n",
    _BANNER + "coordinate pattern symmetric\n% note\n3 3 2\n1 1\n3 2\n",
    _BANNER + "array real skew-symmetric\n3 3\n1\n2\n3\n",
    _BANNER + "array real general\n2 1\n1\n2\n",
    "4 4 3\n1 1 2\n2 3 1\n4 4 1\n",
    "row,col,value\n2,1,2\n3,2,1.5\n",
    "id,b\n2,0.5\n3,1\n",
    "4 1 0\n1 4 1\n0 1 4\n",
]
_PAIRS = [
    "from,to,weight,Type\na,b,1,Directed\nb,c,2.5,Undirected\nc,a,1,\n",
    "% sym\n1 2\t1\n2 3\t4\n3 1\t1\n",
    "# Undirected graph\n1\t2\n2\t1\n2\t3\n",
    "% bip\n1 1\n1 2\n2 1\n",
    "a b {'weight': 2.0}\nb c {}\n",
    "1::10::4::1600000000\n1::11::3::1600000001\n7::10::5::1600000002\n",
    ",user,item,rating,date\n0,1.0,a,4,2021-06-15\n1,2.0,b,,2021-06-16\n2,2.0,a,1,2021-06-17\n",
    ",a,b,c\na,0,1,\nb,1,0,2\nc,,2,0\n",
    "1:\n7,3,2005-09-06\n8,5,2005-05-13\n2:\n7,4,2005-01-01\n",
    "".join(f"{k * 7 % 5 + 1};{k % 4 + 1};{k},5\n" for k in range(12)),
    *_MATRICES[:2],
]
_READERS = [
    (_table, _TABLES),
    (_numbers, [*_TABLES, *_MATRICES[3:]]),
    (_matrix, _MATRICES),
    (_vector, _MATRICES),
    (_part, _MATRICES),
    (functools.partial(_pairs, EDGES), _PAIRS),
    (functools.partial(_pairs, LINKS), _PAIRS),
    (functools.partial(_pairs, _RATINGS), _PAIRS),
    (_triples, ["receiver,first,second,weight\na,b,c,2\nb,a,c,1\n", "1 2 3\n2 3 1\n"]),
    (_values, _TABLES),
    (_owners, ["row,peer\n1-6,1\n7,2\n", "peer;id;note\n1.0;3;x\n2.0;4;y\n"]),
    (lambda path, say, how: neighbours_of(read_pairs(path, LINKS, say)), _PAIRS[1:4]),
    (lambda path, say, how: id_tables.read_items(path, say), ['title,movieId\n"a, b",1\n']),
    (_written, ['a~b, c~"q"~two\nlines~#4', "1~2~3;4~5\t6~7|8~9::1"]),
]


@functools.cache
def seeds():
    typed = [b"from,to,w\na,1,0.5\nb,2,\n,,\n", b"id,x,t\n1,true,2021-06-15 10:00:00\n2,false,\n"]
    found = [bytes([k, 0]) + body for k in (0, 2, 5) for body in _binaries()]
    for k, (_, texts) in enumerate(_READERS):
        found += [bytes([k, 0]) + body.encode() for body in texts]
        found += [bytes([128 + k, 0]) + body for body in typed]
    return found


def mutate(data, random, mutate_bytes):
    """Whole cells and lines change too, which keeps a table's shape."""
    if (way := random.randrange(10)) == 0:
        return random.randbytes(2) + data[2:]
    if way > 5 or b"\0" in data[2:]:
        return mutate_bytes(data)
    word = "".join(random.choices(random.choice([WORDS, _SIGNS]), k=random.choice([1, 1, 2, 3])))
    if way < 3:
        lines = data[2:].split(b"\n")
        at, line = random.randrange(len(lines)), random.choice([word.encode(), *lines[-3:]])
        lines[at : at + random.choice([0, 0, 1, len(lines)])] = [line]
        return data[:2] + b"\n".join(lines)
    cells = re.split(rb"([,;|\s]+)", data[2:])
    old, new = cells[at := random.randrange(0, len(cells), 2)], word.encode()
    cells[at] = random.choice([new, new, new + old, old + new, b'%b"%b"' % (new, old), b""])
    return data[:2] + b"".join(cells)


def _in_utf16(data):
    try:
        text = data.decode()
    except UnicodeError:
        return data
    if text.startswith(("\ufeff", "BZh", "PK")) or "\0" in text or "\r" in text:
        return data
    return text.replace("\n", "\r\n").encode("utf-16")


def _outcome(read, path, data, how):
    path.write_bytes(data)
    said = []
    try:
        return read(path, said.append, how), said
    except InputError:  # which of several faults is told may depend on the pieces
        return None


def check(data):
    if len(re.findall(rb"[,;|\t\r\n]| +|::|~", data)) > _MOST_CELLS:
        return
    typed, reader = divmod(sum(data[:1]), 128)
    (read, _), options, data = _READERS[reader % len(_READERS)], sum(data[1:2]), data[2:]
    data = _as_parquet(data) if typed else data
    decimal, fields = [None, None, "point", "comma"][options & 3], _FIELDS[options >> 2 & 7]
    how = Reading(None, decimal, fields, decimal_option="--decimal", fields_option="--fields")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        # With a limit, Arrow starts no threads, and a small file may claim only so much.
        patch.setattr(memory, "free", lambda: 2**27)
        patch.setattr(memory, "free_in_process", lambda: 2**27)
        if options & 32:  # so that some rows come after those that a reader judges by
            patch.setattr(delimited, "SAMPLE", 8)
        plain = _outcome(read, path := Path(folder, "input"), data, how)
        patch.setattr(splitting, "FEWEST_LINES", 1)
        patch.setattr(decoding, "BLOCK", max(32, len(data) // 4))
        if read is not _written and not data.startswith((b"\x1f\x8b", b"BZh", b"\xfd7z", b"(\xb5")):
            data = [bytes, bytes, gzip.compress, _in_utf16][options >> 6](data)
        quick = _outcome(read, path, data, how)
    assert quick == plain, f"{plain}\n{quick}"
