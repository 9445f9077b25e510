"""A site's table, with its columns under the names that its mapping gives them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self
from unicodedata import normalize

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.net.dictionary import LONGEST_NAME, has_controls
from peer.readers.arrow import pa
from peer.readers.files import Source, open_sheet
from peer.readers.headers import Columns
from peer.readers.numerals import Numerals, rough_value
from peer.readers.options import Reading
from peer.readers.sheets import check_room
from peer.stats.dates import looks_like_moment
from peer.stats.dictionary.cells import Cells
from peer.stats.dictionary.mappings import ColumnMapping, SiteMapping
from peer.stats.dictionary.summary_rows import check_labels, check_last_row
from peer.text import Say, folded

_AS_IT_IS = ColumnMapping()


class Headings:
    """Finds a name among some: as it is spelt, or else in another case."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact, self._loose = dict[str, list[int]](), dict[str, list[int]]()
        for k, name in enumerate(names):
            self._exact.setdefault(name, []).append(k)
            self._loose.setdefault(folded(name), []).append(k)

    def places(self, name: str) -> list[int]:
        return self._exact.get(name) or self._loose.get(folded(name), [])


class TableFile:
    def __init__(self, columns: Columns, mapping: SiteMapping) -> None:
        self._columns, self.mapping, sheet = columns, mapping, columns.sheet
        self.path = sheet.origin.path
        self.numerals = Numerals(sheet.origin, sheet.delimiter, sheet.how)
        self._names = [normalize("NFC", name) for name in columns.names]
        if columns.has_row_names:
            self._names[0] = ""
        self._lines: Indices = np.zeros(0, np.int64)
        own, self._mapped = Headings(self._names), dict[int, ColumnMapping]()
        for name, rules in mapping.columns.items():
            if not (places := own.places(rules.heading or name)):
                raise InputError(
                    f"{self.path} has no column {(rules.heading or name)[:40]!r}, which its "
                    f"mapping names. {self._choice}"
                )
            if places[0] in self._mapped or places[1:]:
                raise self._twice(rules.heading or name)
            self._mapped[places[0]] = rules
        renamed = dict(zip(self._mapped, mapping.columns, strict=True))
        taken = {*map(folded, renamed.values())}
        self._names = [
            renamed.get(k, "" if folded(name) in taken else name)
            for k, name in enumerate(self._names)
        ]

    @classmethod
    def open(cls, source: Source, how: Reading, mapping: SiteMapping | None = None) -> Self:
        mapping = mapping or SiteMapping()
        how = replace(how, sheet=mapping.sheet or how.sheet, decimal=mapping.decimal or how.decimal)
        (columns := Columns.of(open_sheet(source, how))).check_header()
        return cls(columns, mapping)

    def names(self, say: Say) -> list[str]:
        """Those that a dictionary could have. pandas' index is among them only if it is named."""
        found = []
        for name in filter(None, dict.fromkeys(self._names)):
            self._columns.sheet.origin.check_letters(name, self._columns.body.top.number)
            if has_controls(name):
                problem = f"the heading {name[:40]!r} has a control character. Remove it."
                raise self._columns.body.top.error(problem)
            if len(self._headings.places(name)) > 1 or len(name) > LONGEST_NAME:
                say(f"warning: {self.path}: left out {name[:40]!r}, which is no one column's name")
            else:
                found.append(name)
        if not found:
            raise InputError(f"{self.path} has no column with a name of its own. Give it a header.")
        return found

    def has(self, name: str) -> bool:
        return bool(self._headings.places(name))

    def is_index(self, name: str) -> bool:
        return any(k < self._columns.sheet.index_columns for k in self._headings.places(name))

    def lacks(self, names: str, advice: str = "") -> InputError:
        self._columns.sheet.origin.check_letters(
            "".join(self._names), self._columns.body.top.number
        )
        return InputError(f"{self.path} has no column {names}. {advice or self._choice}")

    def cells(self, names: Sequence[str], say: Say) -> dict[str, Cells]:
        sheet, places = self._columns.sheet, [*map(self._find, names)]
        if len({*places}) < len(places):
            raise InputError("one column is named in two ways. Spell it as the table does.")
        lines, arrays = sheet.cells(self._columns.body, places)
        if len(lines) <= (skipped := self.mapping.label_rows):
            raise InputError(f"{self.path} has no rows below its header. Check that it is whole.")
        for row in self._columns.sample[:skipped]:
            if any(rough_value(cell) is not None or looks_like_moment(cell) for cell in row.fields):
                raise row.line.error(
                    "this has a number or a date, and so is no row of labels. Give label_rows "
                    "only in the mapping of a table that has such rows."
                )
        check_room(self.path, len(lines), len(places))
        for warning in self._columns.warnings:
            say(warning)
        self._lines = lines[skipped:]
        return {
            name: Cells(
                array[skipped:],
                name,
                self._columns.names[k],
                sheet.origin,
                self._lines,
                self.numerals,
                self.mapping.for_column(self._mapped.get(k, _AS_IT_IS)),
                sheet.has_nulls,
                pa.types.is_string(array.type) and (sheet.has_nulls or sheet.declares_text(k)),
                sheet.doubt(k),
            )
            for name, k, array in zip(names, places, arrays, strict=True)
        }

    def check_last_rows(self, numbers: Sequence[Floats]) -> None:
        """Call `cells` first."""
        check_labels(self._columns, self._lines)
        check_last_row(numbers, self._columns.sheet.origin, int(self._lines[-1]))

    @cached_property
    def _headings(self) -> Headings:
        return Headings(self._names)

    @property
    def _choice(self) -> str:
        return f"It has: {', '.join(filter(None, self._names[:40]))}."

    def _find(self, name: str) -> int:
        if not (places := self._headings.places(name)):
            raise self.lacks(repr(name[:40]))
        if places[1:]:
            raise self._twice(name)
        return places[0]

    def _twice(self, name: str) -> InputError:
        problem = f"{name[:40]!r} stands for several columns. Give each a name of its own."
        return self._columns.body.top.error(problem)
