"""One column as a site's file has it, before it has a type."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from peer.arrays import Floats, Indices
from peer.readers import arrow
from peer.readers.arrow import pa
from peer.readers.decoding import LOST, Origin
from peer.readers.numerals import Numerals
from peer.stats.dictionary.faults import Fault
from peer.stats.dictionary.mappings import ColumnMapping
from peer.text import folded, spelt

_ZEROS = re.compile(r"^(-?\d+)[.,](?:00?|0{4,})$")  # 99.00 is the code 99, but 1.000 may be 1000


class Distinct(NamedTuple):
    """Row k holds `texts[codes[k]]`. Working on these is far quicker than on every row."""

    texts: Sequence[str]  # "" for a cell that is empty, or that the mapping calls missing
    codes: Indices

    def counts(self) -> dict[str, int]:
        found = dict.fromkeys(self.texts, 0)
        for text, rows in zip(self.texts, np.bincount(self.codes).tolist(), strict=False):
            found[text] += rows
        return {text: rows for text, rows in found.items() if text and rows}


class Recoded(str):
    """The mapping wrote it, so no decimal mark or missing code of the file's applies."""


class Unfit(Exception):
    """Raised for one cell, with its problem and the advice, as a `Fault` has them."""


@dataclass
class Cells:
    array: Any  # Arrow's, as `Sheet.cells` gives it
    name: str  # as the dictionary has it
    heading: str  # as the file has it
    origin: Origin
    lines: Indices
    numerals: Numerals  # its file's
    mapping: ColumnMapping = field(default_factory=ColumnMapping)
    has_nulls: bool = False  # if so, text such as NA is just text
    declared_text: bool = False  # whether the format says that it is text, whatever it looks like
    doubt: str | None = None  # what is assumed if it is read as numbers
    zoned: bool | None = None  # set once it is read as datetimes, if it has any

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def is_text(self) -> bool:
        return bool(
            pa.types.is_string(self.array.type) or pa.types.is_large_string(self.array.type)
        )

    @property
    def is_labelled(self) -> bool:
        return bool(pa.types.is_dictionary(self.array.type))

    @property
    def is_recoded(self) -> bool:
        return bool(self.mapping.levels or self.mapping.strip)

    def at(self, row: int) -> str:
        return self.origin.at(int(self.lines[row]), repr(self.heading[:40]))

    def shown(self, row: int) -> str:
        text = _text(self.array[row].as_py())
        return repr(text[:40]) if text else "an empty cell"

    def first(self, text: str) -> str:
        """Where that one of its distinct texts first stands."""
        texts, codes = self.distinct
        places = [k for k, own in enumerate(texts) if own == text]
        return self.at(int(np.isin(codes, places).argmax()))

    @cached_property
    def distinct(self) -> Distinct:
        """As the mapping recodes them. Labels come in their declared order."""
        parts = arrow.by_chunks(arrow.kernels().dictionary_encode, self.array.chunks)
        encoded = pa.chunked_array(parts) if parts else self.array.dictionary_encode()
        joined = encoded.unify_dictionaries().combine_chunks()
        texts = [*map(_text, joined.dictionary.to_pylist()), ""]
        if self.is_recoded or self.mapping.missing:
            texts = [*map(self._recoder(), texts)]
        return Distinct(texts, arrow.codes_of(joined) % len(texts))

    def each(self, read: Callable[[str], float], faults: list[Fault]) -> Floats:
        """Read each distinct text once. One that raises Unfit is NaN, and goes in `faults`."""
        texts, codes = self.distinct
        values, unfit = np.full(len(texts), np.nan), dict[tuple[str, ...], list[int]]()
        for k in np.flatnonzero(np.bincount(codes)).tolist():
            try:
                values[k] = read(texts[k]) if texts[k] else np.nan
            except Unfit as fault:
                unfit.setdefault(fault.args, []).append(k)
        for (problem, advice), places in unfit.items():
            faults.append(Fault(self, np.flatnonzero(np.isin(codes, places)), problem, advice))
        return values[codes]

    def check_letters(self) -> None:
        for text in (text for text in self.distinct.texts if LOST in text):
            self.origin.check_letters(text, self._first_lines.get(text, 1))

    def number(self, text: str) -> float:
        """One of its distinct texts, by its file's decimal mark. It may raise NotANumber."""
        as_saved = self.is_text and not isinstance(text, Recoded)
        numerals = self.numerals if as_saved else Numerals(self.origin, ",")
        return numerals.value(text, self._first_lines[text], repr(self.heading[:40]))

    @cached_property
    def _first_lines(self) -> dict[str, int]:
        places, rows = np.unique(self.distinct.codes, return_index=True)
        texts = (self.distinct.texts[k] for k in places.tolist())
        return dict(zip(texts, self.lines[rows].tolist(), strict=True))

    def without(self, words: Collection[str], part: Any = None) -> Any:
        """Its text, or that part, with null for those words and the mapping's missing codes."""
        compute, text = arrow.kernels(), self.array if part is None else part
        # Arrow would load pandas to make an array from a list.
        listed = arrow.as_strings([word.encode() for word in {"", *words, *self.mapping.missing}])
        gaps = compute.is_in(text, listed.cast(text.type))
        return compute.if_else(gaps, pa.nulls(1, text.type)[0], text)

    def _recoder(self) -> Callable[[str], str]:
        levels, strip, is_missing = (
            self.mapping.levels,
            self.mapping.strip,
            among(self.mapping.missing),
        )
        loosely = {folded(own): level for own, level in levels.items()}
        if len(loosely) < len(levels):  # case tells its own codes apart
            loosely = {}

        def recoded(text: str) -> str:
            if is_missing(text):
                return ""
            if strip:
                text = text.removeprefix(strip).removesuffix(strip).strip()
            found = levels.get(text, loosely.get(folded(_ZEROS.sub(r"\1", text))))
            return text if found is None else Recoded(found)

        return recoded


def zones_of(columns: Collection[Cells]) -> dict[str, bool]:
    return {cells.name: cells.zoned for cells in columns if cells.zoned is not None}


def codes_among(words: Collection[str]) -> list[float]:
    """The missing codes that are numbers."""
    return [number for word in words if (number := _number(word)) is not None]


def among(words: Collection[str]) -> Callable[[str], bool]:
    """A test for missing codes, to which -99.0 is -99."""
    listed, numbers = frozenset(words), {*codes_among(words)}
    return lambda text: (
        not isinstance(text, Recoded)
        and (text in listed or (bool(numbers) and _number(text) in numbers))
    )


def _number(text: str) -> float | None:
    try:
        return number if np.isfinite(number := float(text)) else None
    except ValueError:
        return None


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell if cell.isascii() else normalize("NFC", cell)
    if isinstance(cell, float):
        return "" if cell != cell else spelt(cell)
    return "" if cell is None else str(cell)
