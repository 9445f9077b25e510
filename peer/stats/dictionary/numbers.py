"""A column's cells as numbers."""

import contextlib
from collections.abc import Collection
from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import ColumnType
from peer.readers import arrow
from peer.readers.arrow import pa
from peer.readers.decoding import SPREADSHEET_ERRORS
from peer.readers.numerals import NotANumber, UnclearMark
from peer.stats.dictionary.cells import Cells, Unfit, among, codes_among
from peer.stats.dictionary.faults import Fault
from peer.stats.dictionary.mappings import CELL, conversion
from peer.stats.dictionary.spellings import is_grouped, unit_of, usual_unit
from peer.store.frames import Frame

_SAMPLE = 200
# (98.6 − 32) / 1.8 must pass `temp >= 37`.
_CONVERTED_DIGITS = 14


def plain_numbers(cells: Cells, missing: Collection[str]) -> Floats | None:
    """All at once, or None if some cell needs a closer look. Missing codes are still numbers."""
    kind, values, parts = cells.array.type, np.empty(len(cells)), cells.array.chunks
    if cells.is_recoded:
        return None
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        arrow.copy_numbers(cells.array, values)
        return None if np.isinf(values).any() else values
    if not cells.is_text:
        return None
    mark, spans = _decimal_mark(cells), np.split(values, np.cumsum([*map(len, parts)], dtype=int))

    def fill(k: int) -> bool:
        # Looking for the missing ones takes as long as the rest, and many columns have none.
        for words in (None, missing):
            with contextlib.suppress(pa.ArrowInvalid):
                # A cast that fails still reads every cell, so a few go first.
                for text in [parts[k][:_SAMPLE], parts[k]][len(parts[k]) <= _SAMPLE :]:
                    numbers = _cast(text if words is None else cells.without(words, text), mark)
                arrow.copy_numbers(pa.chunked_array([numbers]), spans[k])
                if len(numbers) - np.count_nonzero(np.isfinite(spans[k])) == numbers.null_count:
                    return True
        return False

    return values if all(arrow.by_chunks(fill, range(len(parts)))) else None


def read_numbers(
    cells: Cells, missing: Collection[str], faults: list[Fault], plain: Floats | None = None
) -> Floats:
    """In the dictionary's units. `plain` spares it a call of `plain_numbers`, and is taken over."""
    if (values := plain_numbers(cells, missing) if plain is None else plain) is None:
        values = _one_by_one(cells, missing, faults)
    words = [*missing, *cells.mapping.missing]
    if cells.numerals.mark != ".":
        words += [word.replace(",", ".") for word in words]
    if codes := codes_among(words):
        values[np.isin(values, codes)] = np.nan
    return _converted(cells, values, faults) if cells.mapping.convert else values


def unit_advice(cells: Cells, unit: str) -> str:
    setting = f'strip = "{unit}" under [columns.{cells.name[:40]}]'
    return f"Remove each {unit!r}, or put {setting} in a --mapping."


def _decimal_mark(cells: Cells) -> str | None:
    """Its file's, once the first cells have had their say."""
    if cells.numerals.mark is None:
        for row, text in enumerate(cells.array[:_SAMPLE].to_pylist()):
            with contextlib.suppress(NotANumber, UnclearMark):
                cells.numerals.value(text or "", int(cells.lines[row]), repr(cells.heading[:40]))
    return cells.numerals.mark


def _cast(text: Any, mark: str | None) -> Any:
    compute = arrow.kernels()
    if mark != "." and compute.any(compute.match_substring(text, ".")).as_py():
        raise pa.ArrowInvalid("the point could mark thousands")
    return (compute.replace_substring(text, ",", ".") if mark == "," else text).cast(pa.float64())


def _one_by_one(cells: Cells, missing: Collection[str], faults: list[Fault]) -> Floats:
    is_missing = among(missing)
    first = cells.distinct.texts[:_SAMPLE]
    unit = usual_unit([text for text in first if text and not is_missing(text)])
    code = (
        'If a word stands for no value, list it in the mapping, as in missing = ["UNK"]. To give '
        f'it a value, put levels = {{"<5" = 2.5}} under [columns.{cells.name[:40]}].'
    )

    def read(text: str) -> float:
        if is_missing(text):
            return np.nan
        try:
            value = cells.number(text)
        except NotANumber as fault:
            if "fit" in str(fault).removeprefix(repr(text[:40])):
                raise Unfit("does not have the decimal mark that was given", _MARKS) from None
            if text.upper().startswith(SPREADSHEET_ERRORS):
                raise Unfit("is a spreadsheet's error value", f"Correct it. {code}") from None
            if unit and unit_of(text) == unit:
                raise Unfit(f"has {unit!r} beside its number", unit_advice(cells, unit)) from None
            grouped = is_grouped(text) or ("," in text and not any(map(str.isalpha, text)))
            raise Unfit("is not a finite number", _MARKS if grouped else code) from None
        if np.isnan(value):
            raise Unfit("is not a number, nor among the dictionary's missingValues", code)
        return value

    return cells.each(read, faults)


_MARKS = (
    '--decimal point or comma gives the decimal mark of all tables, and decimal = "comma" in a '
    "mapping gives that of one. Thousands may then be marked too."
)


def _converted(cells: Cells, values: Floats, faults: list[Fault]) -> Floats:
    assert cells.mapping.convert
    frame = Frame(cells.lines, {CELL: ColumnType("number")}, {CELL: values})
    convert = conversion(cells.mapping.convert)
    found = np.where(np.isnan(values), np.nan, convert.values(frame))
    if (rows := np.flatnonzero(convert.undefined(frame) | np.isinf(found))).size:
        advice = "Check `convert` in the mapping."
        faults.append(Fault(cells, rows, "converts to no finite number", advice))
        found[rows] = np.nan
    distinct, codes = np.unique(found, return_inverse=True)
    return np.array([float(f"{x:.{_CONVERTED_DIGITS}g}") for x in distinct.tolist()])[codes]
