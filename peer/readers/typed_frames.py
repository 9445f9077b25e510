"""Named columns of numbers, booleans and categories, with their missing values.

Given its column's type, how a cell is read never depends on another row. Differential privacy
rests on that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self
from unicodedata import normalize

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import InputError
from peer.net.question import Kind, common_kinds
from peer.readers.headers import Columns, total_warning
from peer.readers.numerals import MISSING, UnclearMark
from peer.readers.sheets import Categories, Table, is_total, kind_of
from peer.text import Say, spelt


@dataclass(frozen=True)
class Frame:
    """A missing value is NaN among numbers, and has the code −1 in a category."""

    rows: Indices  # each one's place in its table, from 1
    kinds: Mapping[str, Kind]
    columns: Mapping[str, Floats | Categories]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Flags | slice) -> "Frame":
        if not isinstance(rows, slice) and rows.all():
            return self
        columns = {
            name: column.where(rows) if isinstance(column, Categories) else column[rows]
            for name, column in self.columns.items()
        }
        return Frame(self.rows[rows], self.kinds, columns)

    @classmethod
    def read(
        cls, columns: Columns, names: Sequence[str], say: Say, doubt: Say | None = None
    ) -> Self:
        """A column is a category if any cell of it is not a number.

        Warnings that bear on every answer from these rows go to `doubt`, if that is given.
        """
        columns.check_header()
        places = {name: columns.find(name) for name in names}
        if len({*places.values()}) < len(places):
            raise InputError("one column is named in two ways. Spell it as the table does.")
        numeric = [k for k in places.values() if not columns.is_category(k)]
        try:
            table = _table(columns, places, numeric)
        except InputError:
            # A fault of the rows' shape is no column's own.
            columns.sheet.read(columns.body, categories=[*places.values()][:1])
            table = _table(columns, places, _without_text(columns, numeric, say))
        doubts = columns.doubts(places.values())
        if is_total(table.numbers):
            doubts.append(total_warning(columns.sheet, int(table.lines[-1])))
        for text in doubts:
            (doubt or say)(text)
        found = _named(table, places)
        kinds = {name: _kind(columns, table, k, found[name]) for name, k in places.items()}
        return cls(np.arange(len(table)) + 1, kinds, found)

    @classmethod
    def read_as(cls, columns: Columns, kinds: Mapping[str, Kind]) -> Self:
        """With types that are settled already."""
        places = {name: columns.find(name) for name in kinds}
        table = _table(columns, places, [places[n] for n in kinds if kinds[n] != "category"])
        return cls(np.arange(len(table)) + 1, kinds, _named(table, places))

    @staticmethod
    def joined(frames: Sequence["Frame"]) -> "Frame":
        """One below another. A column must have one type wherever it is not empty."""
        if len(frames) == 1:
            return frames[0]
        kinds = common_kinds({place: frame.kinds for place, frame in enumerate(frames)})
        alike = [frame.with_kinds(kinds) for frame in frames]
        columns = {
            name: _one_category([frame.categories(name) for frame in alike])
            if kind == "category"
            else np.concatenate([frame.numbers(name) for frame in alike])
            for name, kind in kinds.items()
        }
        return Frame(np.arange(sum(map(len, frames))) + 1, kinds, columns)

    @classmethod
    def without_rows(cls, kinds: Mapping[str, Kind]) -> Self:
        none = np.zeros(0, np.int64)
        columns: dict[str, Floats | Categories] = {
            name: Categories(none, []) if kind == "category" else np.zeros(0)
            for name, kind in kinds.items()
        }
        return cls(none, kinds, columns)

    def numbers(self, name: str) -> Floats:
        column = self.columns[name]
        assert isinstance(column, np.ndarray)
        return column

    def categories(self, name: str) -> Categories:
        """Of any column. Numbers are named as briefly as tells them apart."""
        if isinstance(column := self.columns[name], Categories):
            return column
        present, codes = ~np.isnan(column), np.full(len(column), -1)
        values, codes[present] = np.unique(column[present], return_inverse=True)
        if self.kinds[name] == "boolean":
            return Categories(codes, [str(bool(value)) for value in values])
        return Categories(codes, [*map(spelt, values.tolist())])

    def present(self, name: str) -> Flags:
        column = self.columns[name]
        return column.codes >= 0 if isinstance(column, Categories) else ~np.isnan(column)

    def complete(self, names: Sequence[str]) -> Flags:
        kept = np.ones(len(self), bool)
        for name in names:
            kept &= self.present(name)
        return kept

    def with_kinds(self, kinds: Mapping[str, Kind]) -> "Frame":
        """An empty column takes the kind that it has elsewhere."""
        none = Categories(np.full(len(self), -1), [])
        changed = {
            name: none for name, kind in kinds.items() if self.kinds[name] != kind == "category"
        }
        return Frame(self.rows, kinds, {**self.columns, **changed})


def _one_category(parts: Sequence[Categories]) -> Categories:
    merged = Categories.of([level for part in parts for level in part.levels])
    codes = np.split(merged.codes, np.cumsum([len(part.levels) for part in parts[:-1]]))
    recoded = [np.r_[own, -1][part.codes] for own, part in zip(codes, parts, strict=True)]
    return Categories(np.concatenate(recoded), merged.levels)


def _table(columns: Columns, places: Mapping[str, int], numeric: Sequence[int]) -> Table:
    texts = [k for k in places.values() if k not in numeric]
    return columns.sheet.read(columns.body, numbers=numeric, categories=texts).check_filled()


def _named(table: Table, places: Mapping[str, int]) -> dict[str, Floats | Categories]:
    numbers = dict(zip(table.number_columns, table.numbers.T, strict=True))
    texts = iter(table.categories)
    return {
        name: numbers[k] if k in numbers else _with_gaps(next(texts), table)
        for name, k in places.items()
    }


def _without_text(columns: Columns, some: list[int], say: Say) -> list[int]:
    """Those that hold numbers throughout. Their decimal mark is settled when all are read."""
    try:
        if some:
            columns.sheet.read(columns.body, numbers=some)
    except InputError as error:
        if half := len(some) // 2:
            halves = (some[:half], some[half:])
            return [k for part in halves for k in _without_text(columns, part, say)]
        if not isinstance(error, UnclearMark):
            say(f"warning: {error} Until then, that column counts as text.")
            return []
    return some


def _kind(columns: Columns, table: Table, place: int, values: Floats | Categories) -> Kind:
    if isinstance(values, Categories):
        return "category"
    if (missing := np.isnan(values)).all():
        return "empty"
    if not (missing | (values == 0) | (values == 1)).all():
        return "number"
    if (kind := columns.kind(place)) == "empty":  # as far as the first rows tell
        kind = kind_of([columns.sheet.row(int(table.lines[missing.argmin()])).cell(place)])
    return "boolean" if kind == "boolean" else "number"


def _with_gaps(column: Categories, table: Table) -> Categories:
    """Levels that look alike must match, whichever system wrote the accents."""
    if column.numbered:
        return column
    table.check_letters(column)
    missing = () if table.sheet.has_nulls else MISSING
    merged = Categories.of(
        ["", *("" if level in missing else normalize("NFC", level) for level in column.levels)]
    )
    return Categories(merged.codes[1:][column.codes] - 1, merged.levels[1:])
