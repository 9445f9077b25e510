"""One site's rows, typed by the dictionary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import InputError
from peer.net.dictionary import ColumnType, Types


@dataclass(frozen=True)
class Frame:
    """`ColumnType` says what the numbers in a column stand for."""

    rows: Indices  # each one's place in its table, from 1
    types: Types
    columns: Mapping[str, Floats]
    # For each column that has datetimes: whether they had a zone, and so are in UTC.
    zoned: Mapping[str, bool] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Flags | slice) -> "Frame":
        if not isinstance(rows, slice) and rows.all():
            return self
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, rows=self.rows[rows], columns=columns)

    @classmethod
    def joined(cls, frames: Sequence[Self]) -> Self:
        """One below another. Each numbers its own ids, and those stay apart."""
        if len(frames) == 1:
            return frames[0]
        types, zoned = frames[0].types, common_zones([frame.zoned for frame in frames])
        columns = {name: np.concatenate([f.columns[name] for f in frames]) for name in types}
        source = np.repeat(np.arange(len(frames)), [*map(len, frames)])
        for name in (name for name, typed in types.items() if typed.kind == "id"):
            columns[name] = columns[name] * len(frames) + source
        return cls(np.arange(sum(map(len, frames))) + 1, types, columns, zoned)

    def only(self, names: Sequence[str]) -> "Frame":
        columns = {name: self.columns[name] for name in names}
        zoned = {name: has for name, has in self.zoned.items() if name in columns}
        return Frame(self.rows, {name: self.types[name] for name in names}, columns, zoned)

    def with_column(self, name: str, typed: ColumnType, values: Floats) -> "Frame":
        return replace(
            self, types={**self.types, name: typed}, columns={**self.columns, name: values}
        )

    def present(self, name: str) -> Flags:
        return ~np.isnan(self.columns[name])

    def complete(self, names: Sequence[str]) -> Flags:
        kept = np.ones(len(self), bool)
        for name in names:
            kept &= self.present(name)
        return kept


def common_zones(each: Sequence[Mapping[str, bool]]) -> dict[str, bool]:
    """Local times beside ones in UTC would be some hours out, and nothing would show it."""
    found: dict[str, bool] = {}
    for name, has in (item for zoned in each for item in zoned.items()):
        if found.setdefault(name, has) != has:
            problem = (
                f"the times in {name!r} have a zone at some sites, and none at others. Those must "
                'give theirs in their mapping, as in time_zone = "Europe/Paris".'
            )
            raise InputError(problem, public=problem)
    return found


def level_codes(typed: ColumnType, values: Floats) -> Indices:
    """Each cell's place among `typed.as_levels()`, or −1 if it is missing."""
    present = ~np.isnan(values)
    if typed.kind == "number":
        values = np.searchsorted(typed.countable(), values).astype(np.float64)
    return np.where(present, values, -1).astype(np.int64)
