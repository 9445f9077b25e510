"""Named columns of numbers, booleans and categories, with their missing values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self
from unicodedata import normalize

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import InputError
from peer.net.question import Kind
from peer.readers.headers import Columns, total_warning
from peer.readers.numerals import MISSING
from peer.readers.table import Categories, Table, is_total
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
            name: its.where(rows) if isinstance(its, Categories) else its[rows]
            for name, its in self.columns.items()
        }
        return Frame(self.rows[rows], self.kinds, columns)

    @classmethod
    def read(
        cls,
        columns: Columns,
        names: Sequence[str],
        say: Say,
        kinds: Mapping[str, Kind] | None = None,
    ) -> Self:
        """Unless `kinds` are known, a column is a category if any cell of it is not a number."""
        places = {name: columns.find(name) for name in names}
        if len({*places.values()}) < len(places):
            raise InputError("one column is named in two ways. Spell it as the table does.")
        numeric = [
            k
            for name, k in places.items()
            if (kinds[name] != "category" if kinds else not columns.is_category(k))
        ]

        def read(numeric: list[int]) -> Table:
            texts = [k for k in places.values() if k not in numeric]
            return columns.sheet.read(columns.body, numbers=numeric, categories=texts)

        try:
            table = read(numeric)
        except InputError:
            if kinds:
                raise
            columns.sheet.read(columns.body, categories=[*places.values()][:1])
            table = read(numeric := [*numeric_kinds(columns, numeric, say, [])])
        found = _kinds(columns, table.check_filled(), doubts := columns.doubts(places.values()))
        for text in () if kinds else doubts:
            say(text)
        numbers, texts = dict(zip(numeric, table.numbers.T, strict=True)), iter(table.categories)
        return cls(
            np.arange(len(table)) + 1,
            {name: found.get(k, "category") for name, k in places.items()},
            {
                name: numbers[k] if k in numbers else _with_gaps(next(texts), table)
                for name, k in places.items()
            },
        )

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
            return Categories(codes, [str(bool(its)) for its in values])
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


def numeric_kinds(
    columns: Columns, some: list[int], say: Say, doubts: list[str]
) -> dict[int, Kind]:
    """Those that hold numbers throughout. No column is an error until a question uses it."""
    try:
        table = columns.sheet.read(columns.body, numbers=some) if some else None
    except InputError as error:
        if half := len(some) // 2:
            first, second = (
                numeric_kinds(columns, its, say, doubts) for its in (some[:half], some[half:])
            )
            return first | second
        say(f"warning: {error} Until then, that column counts as text.")
        return {}
    return _kinds(columns, table, doubts) if table is not None else {}


def _kinds(columns: Columns, table: Table, doubts: list[str]) -> dict[int, Kind]:
    if is_total(table.numbers):
        doubts.append(total_warning(columns.sheet, int(table.lines[-1])))
    kinds: dict[int, Kind] = {}
    for k, values in zip(table.number_columns, table.numbers.T, strict=True):
        boolean = columns.kind(k) == "boolean"
        kinds[k] = "empty" if np.isnan(values).all() else "boolean" if boolean else "number"
    return kinds


def _with_gaps(column: Categories, table: Table) -> Categories:
    """Levels that look alike must match, whichever system wrote the accents."""
    if column.numbered:
        return column
    for level in column.levels if table.sheet.has_unknown_letters else ():
        table.sheet.check_letters(level, int(table.lines[column.rows_of(level)[0]]))
    missing = () if table.sheet.has_nulls else MISSING
    merged = Categories.of(
        ["", *("" if its in missing else normalize("NFC", its) for its in column.levels)]
    )
    return Categories(merged.codes[1:][column.codes] - 1, merged.levels[1:])
