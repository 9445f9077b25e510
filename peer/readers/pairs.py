"""Rows of two ids and perhaps a value: edges, trust or ratings, in whichever form they have."""

import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.readers.binary import read_binary
from peer.readers.columns import read_columns
from peer.readers.entries import Listed
from peer.readers.headings import WIDE, Layout
from peer.readers.matrix_market import find_banner, find_size_line, read_market
from peer.readers.tables import parse_numbers, plain_ids, split_fields
from peer.readers.text import Line, decode, lines, looks_numeric, opening_comments, read_bytes
from peer.text import Say

_NETFLIX_MOVIE = re.compile(r"([0-9]+):,*")
_NETFLIX_ROW = re.compile(r"([0-9]+)(?:,([0-9.]+))?(?:,[0-9]+[-/.][0-9]+[-/.][0-9]+)?,*")
# With this many rows, a first line that counts them exactly does not do so by chance.
_SURE_COUNT = 100


@dataclass(frozen=True)
class Pairs:
    """Row k joins `firsts[first[k]]` to `seconds[second[k]]`. Repeats are kept, in order."""

    path: Path
    firsts: list[str]
    seconds: list[str]
    first: Indices
    second: Indices
    value: Floats | None
    line: Indices | None = None
    notes: list[str] = field(default_factory=list)  # what was not taken as a row

    @classmethod
    def of_matrix(cls, matrix: Listed, path: Path) -> Self:
        firsts, seconds = ([str(k + 1) for k in range(count)] for count in matrix.shape)
        return cls(path, firsts, seconds, matrix.row, matrix.column, matrix.value)

    def where(self, row: int) -> str:
        return str(self.path) if self.line is None else f"{self.path}, line {self.line[row]}"

    def renumbered(self, firsts: Sequence[str], seconds: Sequence[str]) -> tuple[Indices, Indices]:
        """Each row's places in other lists of ids, or −1."""
        return _places(self.firsts, firsts)[self.first], _places(self.seconds, seconds)[self.second]


def in_order(ids: Iterable[str]) -> list[str]:
    """Numbers by size, then the rest. The order of a file would tell who rated what first."""
    return sorted(set(ids), key=lambda id_: (0, len(id_), id_) if id_.isdecimal() else (1, 0, id_))


def read_and_remark(path: Path, say: Say, *, graph: bool) -> Pairs:
    """As `read_pairs`, and tell the user what was not taken as a row."""
    pairs = read_pairs(path, graph=graph)
    for note in pairs.notes:
        say(note)
    return pairs


def read_pairs(path: Path, *, graph: bool) -> Pairs:
    """In a `graph`, both ids of a row are of one kind. In a matrix, they count from 1."""
    if path.is_dir():
        return _read_netflix_folder(path)
    data = read_bytes(path)
    found: Floats | Listed | Pairs | None = read_binary(data, path)
    if found is None:
        text = decode(data, path, has_names=True)
        del data
        found = _read_text(text, path, graph)
    if isinstance(found, Pairs):
        return found
    matrix = found if isinstance(found, Listed) else Listed.of_dense(found)
    height, width = matrix.shape
    if height != width and (graph or (width <= 4 and not isinstance(found, Listed))):
        raise InputError(
            f"{path} holds a {height} × {width} matrix, which "
            f"{'is not square' if graph else 'could be a list of ratings'}. "
            "Save a list of pairs as text, or a matrix as .npz."
        )
    return Pairs.of_matrix(matrix, path)


class _Collector:
    """Keeps each distinct id and value once, so that a row costs a few machine words."""

    def __init__(self) -> None:
        self._firsts: dict[str, int] = {}
        self._seconds: dict[str, int] = {}
        self._spellings: dict[str, int] = {}
        self._spelt: list[tuple[Line, list[str]]] = []
        self._first, self._second = array("q"), array("q")
        self._value, self._line = array("q"), array("q")

    def name(self, firsts: Iterable[str] = (), seconds: Iterable[str] = ()) -> None:
        for known, ids in ((self._firsts, firsts), (self._seconds, seconds)):
            for id_ in ids:
                known.setdefault(id_, len(known))

    def add(self, line: Line, first: str, second: str, value: str | None) -> None:
        if not (first and second):
            raise line.error("an id is missing. Fill it in, or remove the row.")
        self._first.append(self._firsts.setdefault(first, len(self._firsts)))
        self._second.append(self._seconds.setdefault(second, len(self._seconds)))
        self._line.append(line.number)
        if value is not None:
            code = self._spellings.setdefault(value, len(self._spelt))
            if code == len(self._spelt):
                self._spelt.append((line, [value]))
            self._value.append(code)
        if len(self._value) not in (0, len(self._line)):
            raise line.error("some rows have a value and some have none. Give every row one.")

    def pairs(self, path: Path, delimiter: str | None, notes: list[str]) -> Pairs:
        if not self._line:
            raise InputError(f"{path} has no rows below its header. Check that it is whole.")
        first, second, codes, line = (
            np.frombuffer(column, np.int64)
            for column in (self._first, self._second, self._value, self._line)
        )
        value = parse_numbers(self._spelt, delimiter)[codes, 0] if self._spelt else None
        firsts, seconds = plain_ids(list(self._firsts)), plain_ids(list(self._seconds))
        return Pairs(path, firsts, seconds, first, second, value, line, notes)


def _read_text(text: str, path: Path, graph: bool) -> Floats | Listed | Pairs:
    if find_banner(text, path):
        return read_market(text, path)
    if (first := next(lines(text, path), None)) and _NETFLIX_MOVIE.fullmatch(first.text):
        _read_netflix(text, path, rows := _Collector())
        return rows.pairs(path, ",", [])

    layout = Layout.detect(text, path)
    if layout.grid:
        return _read_grid(text, path, layout)
    if not layout.header and _is_bare_matrix(text, path, layout, graph):
        return read_columns(text, path)
    if not layout.header and _has_size_line(text, path, layout, graph):
        matrix = Pairs.of_matrix(read_market(text, path), path)
        matrix.notes.append(f"line {layout.sample[0][0].number} of {path} was taken for a size")
        return matrix
    comments = [line.text.split() for line in islice(opening_comments(text, path), 1)]
    return _read_list(
        text, path, layout, mirror=graph and ["%", "sym"] in [c[:2] for c in comments]
    )


def _read_list(text: str, path: Path, layout: Layout, *, mirror: bool) -> Pairs:
    """`mirror` is KONECT's mark for a graph whose edges are listed in one direction only."""
    (top, names), delimiter = layout.sample[0], layout.delimiter
    first, second, value = layout.columns
    width = max(len(names), len(top.text.split(delimiter)) if '"' not in top.text else 0)
    needed = max(first, second, value or 0) + 1
    rows, notes = _Collector(), []
    for line in lines(text, path):
        if line.number < top.number + layout.header:
            kind = "a header" if line.number == top.number else "a title"
            if kind == "a title" or (value is None and len(names) == 2):
                notes.append(f"line {line.number} of {path} was taken for {kind}")
            continue
        fields = split_fields(line, delimiter)
        # Later cells may be empty. But a short row among commas may mean that the others are
        # long, with a decimal comma.
        cut = delimiter == "," and not layout.header and line.text.count(",") + 1 < width
        if cut or not needed <= len(fields) <= (width if value is not None else len(names)):
            raise line.error(
                f"found {len(fields)} fields, but line {top.number} has {len(names)}. "
                "Fill in every value, and write decimals with a point."
            )
        if layout.header and fields == names:
            raise line.error("the header is repeated here. Remove this line.")
        given = None if value is None else fields[value]
        rows.add(line, fields[first], fields[second], given)
        if mirror and fields[first] != fields[second]:
            rows.add(line, fields[second], fields[first], given)
    return rows.pairs(path, delimiter, notes)


def _read_grid(text: str, path: Path, layout: Layout) -> Pairs:
    """An empty cell is no entry. So is a zero, if no cell is empty."""
    top, (_, *names) = layout.sample[0]
    if len(set(names)) < len(names) or "" in names:
        raise top.error("every column needs an id of its own.")
    rows, height = _Collector(), 0
    rows.name(seconds=names)
    for line in lines(text, path):
        if line.number > top.number:
            id_, *cells = split_fields(line, layout.delimiter)
            if len(cells) > len(names):
                raise line.error(f"found {len(cells)} values, but the header has {len(names)} ids.")
            height += 1
            rows.name(firsts=filter(None, [id_]))
            for name, cell in zip(names, cells, strict=False):
                if cell:
                    rows.add(line, id_, name, cell)
    found = rows.pairs(path, layout.delimiter, [])
    if found.value is None or found.line is None or len(found.value) < height * len(names):
        return found
    some = found.value != 0
    columns = (found.first[some], found.second[some], found.value[some], found.line[some])
    return Pairs(path, found.firsts, found.seconds, *columns)


def _is_bare_matrix(text: str, path: Path, layout: Layout, graph: bool) -> bool:
    rows = [fields for _, fields in layout.sample]
    width = len(rows[0])
    if width < 3 or not all(len(r) == width and all(map(looks_numeric, r)) for r in rows):
        return False
    if graph:
        if sum(1 for _ in islice(lines(text, path), width + 1)) != width:
            return False
        unsure = width < WIDE and not any(re.search("[1-9]", r[k]) for k, r in enumerate(rows))
        if not unsure:
            return width >= WIDE
    elif width < WIDE or not {c for r in rows for c in r[:2]} <= {c for r in rows for c in r[2:]}:
        return False
    raise layout.sample[0][0].error(
        "this could be a matrix or a list of pairs. Give a list a header such as "
        f"{'from,to,weight' if graph else 'user,item,rating'}, or give a matrix ids along the top "
        "and down the side."
    )


def _has_size_line(text: str, path: Path, layout: Layout, graph: bool) -> bool:
    size = find_size_line(text, path)
    if size is None or not size.in_range or (graph and size.shape[0] != size.shape[1]):
        return False
    if not size.found or any("0" in fields[:2] for _, fields in layout.sample):
        return False
    if size.promised > _SURE_COUNT:
        # With a wrong count it is a matrix cut short, unless rows have such values too.
        return size.exact or all(
            len(fields) == 3 and abs(line.value(fields[2], decimal_comma=True)) < size.promised / 10
            for line, fields in layout.sample[1:]
        )
    if size.exact and size.promised <= 10:
        raise size.line.error(
            "this could be a row, or the size of a matrix. Add a header that names the columns, "
            "or a Matrix Market banner."
        )
    return size.exact


def _read_netflix(text: str, path: Path, rows: _Collector) -> None:
    """A line `movie:`, then `customer[,rating][,date]` for each of its ratings."""
    movie = ""
    for line in lines(text, path):
        if movie and (row := _NETFLIX_ROW.fullmatch(line.text)):
            rows.add(line, row[1], movie, row[2])
        elif heading := _NETFLIX_MOVIE.fullmatch(line.text):
            movie = heading[1]
        else:
            raise line.error("expected 'movie:' or, below that, 'customer,rating,date'.")


def _read_netflix_folder(path: Path) -> Pairs:
    if not (files := sorted(path.glob("mv_*"))):
        raise InputError(f"{path} is a folder, with no Netflix files mv_* in it. Name a file.")
    rows = _Collector()
    for file in files:
        _read_netflix(decode(read_bytes(file), file), file, rows)
    found = rows.pairs(path, ",", [])
    return Pairs(path, found.firsts, found.seconds, found.first, found.second, found.value)


def _places(ids: Sequence[str], among: Sequence[str]) -> Indices:
    place = {id_: k for k, id_ in enumerate(among)}
    return np.array([place.get(id_, -1) for id_ in ids], np.int64)
