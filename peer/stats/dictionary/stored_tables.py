"""A stored table, as the dictionary of a question has it. That may have been replaced since."""

from collections import Counter
from pathlib import Path

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.net.dictionary import Dictionary
from peer.readers.decoding import Origin
from peer.readers.numerals import Numerals, UnclearMark
from peer.readers.options import Reading
from peer.stats.dictionary.spellings import USUAL_MISSING
from peer.store import typed_columns
from peer.store.frames import Frame
from peer.store.registered import Registered, Unchecked
from peer.text import folded, listed, silent

_AGAIN = "Its operator must add the table again with `peer data add`, which lists any faults."


def stored_frame(name: str, table: Registered, file: Path, dictionary: Dictionary) -> Frame:
    """All of the dictionary's columns. An error is for a log, and so quotes no cell."""
    changed = {*table.departures(dictionary)}
    same = [column for column in dictionary.variables if column not in changed]
    columns = typed_columns.read_values(file, table.rows, {n: dictionary.types[n] for n in same})
    zoned = {column: has for column, has in table.zoned.items() if column in dictionary.variables}
    if changed:
        try:
            columns |= _checked_anew(name, table, file, dictionary.only(changed), zoned)
        except InputError as error:
            public = f"its table {name} does not fit the dictionary as that is now. {_AGAIN}"
            why = "its decimal mark is unclear." if isinstance(error, UnclearMark) else error
            raise InputError(f"{why} {_AGAIN}", public=public) from None
    return Frame(np.arange(table.rows) + 1, dictionary.types, columns, zoned)


def _checked_anew(
    name: str, table: Registered, file: Path, dictionary: Dictionary, zoned: dict[str, bool]
) -> dict[str, Floats]:
    """It adds to `zoned`."""
    # These load Arrow's kernels, which most questions do without.
    from peer.stats.dictionary.cells import Cells, zones_of
    from peer.stats.dictionary.checking import check_column, check_limits
    from peer.stats.dictionary.faults import Fault
    from peer.stats.dictionary.summary_rows import check_last_row

    names, faults, columns = [*dictionary.variables], list[Fault](), {}
    if table.published and (
        lost := [n for n in names if not _keeps_meaning(n, table.published, dictionary)]
    ):
        raise InputError(f"the cells of {listed([*map(repr, lost)])} would now be read otherwise.")
    origin, form = Origin(Path(f"the table {name}"), "row"), table.unchecked or Unchecked()
    numerals = Numerals(origin, form.delimiter, Reading(decimal=form.decimal))
    headings = [table.heading_of(column) or column for column in names]
    arrays = typed_columns.read_arrays(file, table.rows, headings)
    for column, heading, array in zip(names, headings, arrays, strict=True):
        lines, variable = np.arange(table.rows) + 1, dictionary.variables[column]
        cells = Cells(array, column, heading, origin, lines, numerals, has_nulls=form.has_nulls)
        if table.unchecked or variable.typed.kind == "category":
            missing = dictionary.missing_in(column) if table.unchecked else ()
            columns[column] = check_column(cells, variable, missing, faults, silent)
            zoned |= zones_of([cells])
        else:
            columns |= typed_columns.read_values(file, table.rows, {column: variable.typed})
            check_limits(cells, variable, columns[column], faults)
    if faults:
        told = (f"some cell of {fault.cells.name!r} {fault.problem}" for fault in faults)
        raise InputError(f"{listed([*told])}.")
    numerals.check()
    if table.unchecked:
        numbers = [columns[column] for column in names if dictionary.kinds[column] == "number"]
        check_last_row(numbers, origin, table.rows)
    return columns


def _keeps_meaning(name: str, before: Dictionary, now: Dictionary) -> bool:
    """Ranges, and levels and their order, can be checked on what is stored. The rest cannot."""
    old, new = before.variables[name], now.variables[name]
    if old.other and {*old.typed.levels} != {*new.typed.levels}:
        return False
    before_alike, alike = (Counter(map(folded, own.typed.levels)) for own in (old, new))
    if any(alike[level] > times for level, times in before_alike.items()):
        return False  # Aa may have been read as AA
    spelling = {"format", "true_values", "false_values"}
    return (
        (old.typed.kind, old.is_numeric) == (new.typed.kind, new.is_numeric)
        and before.missing_in(name) == now.missing_in(name)
        and old.model_dump(include=spelling) == new.model_dump(include=spelling)
        and ({*new.typed.levels} - {*old.typed.levels}).isdisjoint(
            now.missing_in(name) or USUAL_MISSING
        )
    )
