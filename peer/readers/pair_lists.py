"""Pairs from a sheet: a list with a row for each, or a grid with a cell for each."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import InputError
from peer.readers.column_roles import likely_role, names_an_id
from peer.readers.fields import Fields, choose_fields
from peer.readers.id_columns import checked_ids, plain_ids
from peer.readers.pair_layout import Layout
from peer.readers.pairs import Meaning, Pairs
from peer.readers.sheets import Body, Categories, Table
from peer.text import count, listed

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*")


def read_list(layout: Layout, meaning: Meaning) -> Pairs:
    sheet, top, origin = layout.sheet, layout.rows[0], layout.sheet.origin
    fields = choose_fields(layout, meaning)
    body = _body(layout, fields, meaning)
    ends = [fields.first, fields.second]
    table = _read_table(layout, body, fields, meaning).check_filled()
    first, second = (checked_ids(table, table.categories[k], ends[k]) for k in range(2))
    notes = [f"{row.line.place} of {origin.path} was taken for a title" for row in layout.titles()]
    if layout.header:
        _check_one_header(table, first, second, [top.cell(k) for k in ends])
    elif meaning.graph and not sheet.how.fields and fields.value is None:
        notes += _check_first_edge(layout, first, second)

    value, kept = _values(table, meaning)
    if kept is not None:
        notes.append(
            f"{origin.path}: skipped {count(int((~kept).sum()), 'row')} with no "
            f"{meaning.value}, the first at {origin.unit} {table.lines[~kept][0]}"
        )
        first, second = first.where(kept), second.where(kept)
    taken = [*ends, None if value is None else fields.value]
    notes.insert(0, _taken(layout, body, taken, meaning))
    line = table.lines if kept is None else table.lines[kept]
    pairs = Pairs(
        origin, first.levels, second.levels, first.codes, second.codes, value, line, notes
    )
    if fields.direction is not None:
        return _with_directions(pairs, table, fields.direction)
    if fields.time is None or meaning.graph:
        return pairs
    return replace(pairs, times=partial(_read_times, layout, body, fields.time, kept))


def read_grid(layout: Layout, meaning: Meaning) -> Pairs:
    """A missing value is no entry. Nor is a zero, if none is missing."""
    sheet, (top, header) = layout.sheet, layout.rows[0]
    names = header[1:]
    if not names or len(set(names)) < len(names) or "" in names:
        raise top.error("every column needs an id of its own.")
    for name in names:
        sheet.check_letters(name, top.number)
    sheet_body = Body(top, header, range(1, len(names) + 2))
    table = sheet.read(sheet_body, numbers=range(1, len(names) + 1), categories=[0])
    side = checked_ids(table.check_filled(), table.categories[0], 0)
    present = ~np.isnan(table.numbers)
    row, column = np.nonzero(table.numbers if present.all() else present)
    ids, codes = [side.levels, plain_ids(names)], [side.codes[row], column]
    words = [meaning.first, meaning.second]
    if layout.side == "second":
        ids, codes, words = ids[::-1], codes[::-1], words[::-1]
    note = (
        f"{sheet.origin.path}: took it for a grid, with each row's id for the {words[0]}, each "
        f"column's for the {words[1]}, and each cell for the {meaning.value}"
    )
    value, line = table.numbers[row, column], table.lines[row]
    return Pairs(sheet.origin, ids[0], ids[1], codes[0], codes[1], value, line, [note])


def _body(layout: Layout, fields: Fields, meaning: Meaning) -> Body:
    sheet, top = layout.sheet, layout.rows[0]
    needed = max(k or 0 for k in (*fields[:3], fields.direction)) + 1
    width = max(sheet.width(top), len(top.fields))
    most = max(width if fields.value is not None else len(top.fields), needed)
    # Later cells may be left off. But a short row among commas may mean that the others are
    # long, with a decimal comma.
    fewest = most if sheet.delimiter == "," and not layout.header else needed
    advice = "Correct it."
    if option := sheet.how.fields_option:
        advice = f"Correct it, or if this column is not the {meaning.value}, use {option}."
    header = top.fields if layout.header else None
    return Body(top.line, header, range(fewest, most + 1), advice=advice)


def _read_table(layout: Layout, body: Body, fields: Fields, meaning: Meaning) -> Table:
    texts = [k for k in (fields.first, fields.second, fields.direction) if k is not None]
    if fields.value is not None:
        try:
            return layout.sheet.read(body, numbers=[fields.value], categories=texts)
        except InputError:
            if meaning.needs_value:
                raise
    return layout.sheet.read(body, categories=texts)


def _values(table: Table, meaning: Meaning) -> tuple[Floats | None, Flags | None]:
    """The values, and which rows they are those of, if not all."""
    if not table.number_columns:
        return None, None
    missing = table.incomplete()
    if not missing.any():
        return table.numbers[:, 0], None
    if not meaning.needs_value or (missing.all() and meaning.gaps != "refused"):
        return None, None
    if meaning.gaps == "skipped":
        return table.numbers[~missing, 0], ~missing
    advice = "Give every row one, or none." if meaning.gaps == "all or none" else "Fill it in."
    return table.complete(advice)[:, 0], None


def _taken(layout: Layout, body: Body, columns: list[int | None], meaning: Meaning) -> str:
    def name(k: int | None) -> str:
        if k is None:
            return "no column"
        return body.name(k) if layout.header and layout.rows[0].cell(k) else f"column {k + 1}"

    words = (meaning.first, meaning.second, meaning.value)
    parts = [f"{name(k)} for the {word}" for k, word in zip(columns, words, strict=True)]
    return f"{layout.sheet.origin.path}: took {listed(parts if meaning.needs_value else parts[:2])}"


def _check_one_header(
    table: Table, first: Categories, second: Categories, names: list[str]
) -> None:
    numbers = [name.removeprefix("-").isdecimal() for name in names]
    if first.numbered and not numbers[0]:  # so that its levels need not be written out
        return
    if names[0] in first.levels and names[1] in second.levels:
        rows = np.intersect1d(first.rows_of(names[0]), second.rows_of(names[1]))
        # Under pandas' header 0,1,2, there may well be an edge from 0 to 1.
        for row in _same_as_header(table, rows) if all(numbers) else rows.tolist():
            raise table.error(row, "the header is repeated here. Remove this line.")


def _same_as_header(table: Table, rows: Indices) -> Iterator[int]:
    """Values are compared first, since to fetch a row is to scan the file."""
    header = list(table.body.header or ())
    for k, values in zip(table.number_columns, table.numbers.T, strict=True):
        if k < len(header) and header[k].isdecimal():
            rows = rows[values[rows] == float(header[k])]
    return (row for row in rows.tolist() if table.sheet.row(int(table.lines[row])).fields == header)


def _check_first_edge(layout: Layout, first: Categories, second: Categories) -> list[str]:
    """A header in unfamiliar words looks like an edge between two nodes that have no other."""
    top = layout.rows[0]
    names = top.fields[:2]
    if first.numbered or second.numbered or len(first.codes) < 3 or any(map(str.isdigit, names)):
        return []
    ends_of = [(ids, name) for ids in (first, second) for name in names if name in ids.levels]
    if sum(len(ids.rows_of(name)) for ids, name in ends_of) > 2:
        return []
    pairs = Pairs(layout.sheet.origin, first.levels, second.levels, first.codes, second.codes, None)
    ends = np.array(pairs.renumbered(ids := pairs.nodes(), ids))
    alone = (np.bincount(ends.ravel())[ends] == 1).all(axis=0)
    if not alone[0]:
        return []
    worded = all(re.fullmatch(r"[^\W\d_][\w ]+", name) for name in names)
    heading = any(likely_role(name) or names_an_id(name) for name in names)
    if heading or (worded and not alone[1:].any()):
        raise layout.in_doubt(
            "this could be a header, or an edge between two nodes that have no other",
            f"For a header, give {{}} '{','.join(names)}'. For an edge, give {{}} 1,2",
            "Begin the file with the header from,to",
        )
    return [f"{top.line.place} of {layout.sheet.origin.path} was taken for an edge, not a header"]


def _with_directions(pairs: Pairs, table: Table, column: int) -> Pairs:
    found = table.categories[2]
    for level in found.levels:
        if level.lower() not in ("directed", "undirected", ""):
            problem = f"expected Directed or Undirected, but found {level[:40]!r}."
            raise table.error(int(found.rows_of(level)[0]), problem, column)
    undirected = np.array([level.lower() == "undirected" for level in found.levels])[found.codes]
    if not undirected.any():
        return pairs
    pairs.notes[0] += "; undirected edges go both ways"
    return pairs.both_ways(undirected)


def _read_times(layout: Layout, body: Body, column: int, kept: Flags | None) -> Floats | None:
    """Numbers that rise with time, or None if the column is not plain enough to tell."""
    sheet = layout.sheet
    try:
        if layout.columns()[column].numbers:
            times = sheet.read(body, numbers=[column]).numbers[:, 0]
        else:
            (found,) = sheet.read(body, categories=[column]).categories
            if not all(map(_ISO_DATE.fullmatch, found.levels)):
                return None
            times = np.argsort(np.argsort(found.levels))[found.codes].astype(np.float64)
    except InputError:
        return None
    return times if kept is None else times[kept]
