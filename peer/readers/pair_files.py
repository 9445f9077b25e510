"""Reading pairs: a list with a row for each, a grid with a cell for each, or a matrix."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from peer.arrays import Flags, Floats
from peer.errors import InputError
from peer.id_lists import Numbered, lookalikes
from peer.readers.column_roles import likely_role, names_an_id
from peer.readers.decoding import Origin, Text
from peer.readers.fields import Fields, choose_fields, name_of
from peer.readers.files import as_sheet
from peer.readers.headers import Columns
from peer.readers.id_tables import ids_of, plain_ids
from peer.readers.matrices import open_matrix, read_columns
from peer.readers.matrix_arrays import Listed
from peer.readers.matrix_market import SURE_COUNT, find_size_line, read_market
from peer.readers.numerals import looks_numeric, rough_value
from peer.readers.options import PLAIN, Reading
from peer.readers.pair_dialects import (
    as_declared,
    is_netflix,
    read_netflix,
    read_netflix_folder,
    without_edge_data,
)
from peer.readers.pair_layout import WIDE, Side, find_layout, in_doubt
from peer.readers.pairs import Meaning, Pairs
from peer.readers.sheets import Body, Categories, Sheet, Table
from peer.text import Say, count, listed

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*")


def read_pairs(path: Path, meaning: Meaning, say: Say, how: Reading = PLAIN) -> Pairs:
    """Read them, and say what was taken for what. In a matrix, ids count from 1."""
    found = read_netflix_folder(path) or open_matrix(path, how)
    if isinstance(found, Text) and is_netflix(found):
        found = read_netflix([found], path)
    if isinstance(found, Text | Sheet):
        pairs = _read_sheet(found, meaning, how)
    elif how.fields:
        raise InputError(f"{path} has no columns to choose among. Drop {how.fields_option}.")
    else:
        pairs = found if isinstance(found, Pairs) else _of_matrix(found, path, meaning)
    for note in pairs.notes:
        say(note)
    return pairs


def _read_sheet(source: Text | Sheet, meaning: Meaning, how: Reading) -> Pairs:
    if isinstance(source, Text) and meaning.graph:
        how = without_edge_data(source, how)
    columns, side = find_layout(as_sheet(source, how), graph=meaning.graph)
    path, top = source.origin.path, columns.top.line
    if not (columns.headed or how.fields):
        if _is_bare_matrix(columns, meaning.graph):
            return _of_matrix(read_columns(source, how).values, path, meaning)
        if isinstance(source, Text) and _has_size_line(source, columns, meaning.graph):
            pairs = _of_matrix(read_market(source, how), path, meaning)
            pairs.notes.append(f"{top.place} of {path} was taken for a size")
            return pairs
    pairs = read_grid(columns, side, meaning) if side else read_list(columns, meaning)
    pairs.notes.extend(columns.warnings)
    if name := lookalikes(pairs.firsts, pairs.seconds):
        pairs.notes.append(
            f"warning: {path} spells {name[:40]!r} in two ways that look alike, and they count as "
            "two ids. If they are one, write it in one Unicode form."
        )
    return as_declared(pairs, columns.sheet) if meaning.graph and not side else pairs


def _of_matrix(found: Floats | Listed, path: Path, meaning: Meaning) -> Pairs:
    matrix = found if isinstance(found, Listed) else Listed.of_dense(found)
    height, width = matrix.shape
    if height != width and (meaning.graph or (width < WIDE and not isinstance(found, Listed))):
        raise InputError(
            f"{path} holds a {height} × {width} matrix, which "
            f"{'is not square' if meaning.graph else 'could be a list of ratings'}. "
            "Save a list of pairs as text, or a matrix as .npz."
        )
    note = (
        f"{path}: took it for a matrix, with each row's number for the {meaning.first} and each "
        f"column's for the {meaning.second}"
    )
    firsts, seconds = (Numbered(np.arange(size) + 1) for size in matrix.shape)
    return Pairs(
        Origin(path), firsts, seconds, matrix.row, matrix.column, matrix.value, notes=[note]
    )


def _is_bare_matrix(columns: Columns, graph: bool) -> bool:
    rows = [row.fields for row in columns.sample]
    width = len(rows[0])
    if width < 3 or not all(len(r) == width and all(map(looks_numeric, r)) for r in rows):
        return False
    if graph:
        if sum(1 for _ in zip(columns.sheet.rows(), range(width + 1), strict=False)) != width:
            return False
        unsure = width < WIDE and not any(re.search("[1-9]", r[k]) for k, r in enumerate(rows))
        if not unsure:
            return width >= WIDE
    elif width < WIDE or not {c for r in rows for c in r[:2]} <= {c for r in rows for c in r[2:]}:
        return False
    grid = "give a matrix ids along the top and down the side"
    raise in_doubt(
        columns,
        "this could be a matrix or a list of pairs",
        f"For a list, give {{}} 1,2,3. Or {grid}",
        f"Give a list a header such as from,to,weight, or {grid}",
    )


def _has_size_line(text: Text, columns: Columns, graph: bool) -> bool:
    if any("0" in row.fields[:2] for row in columns.sample):
        return False
    size = find_size_line(text)
    if not (size and size.found and size.in_range) or (graph and size.shape[0] != size.shape[1]):
        return False
    if size.promised > SURE_COUNT:
        # With a wrong count it is a matrix cut short, unless rows have such values too.
        return size.exact or all(
            len(row.fields) == 3 and abs(rough_value(row.fields[2]) or 0) < size.promised / 10
            for row in columns.sample[1:]
        )
    if size.exact and size.promised <= 10:
        raise in_doubt(
            columns,
            "this could be a row, or the size of a matrix",
            "For a row, give {} 1,2,3. For a size, add a Matrix Market banner",
            "Add a header that names the columns, or a Matrix Market banner",
        )
    return size.exact


def read_list(columns: Columns, meaning: Meaning) -> Pairs:
    sheet, origin, fields = columns.sheet, columns.sheet.origin, choose_fields(columns, meaning)
    table = _read_table(columns, fields, meaning)
    first, second = ids_of(table, fields[:2])
    titles = [row.line for row in sheet.sample if row.line.number < columns.top.line.number]
    notes = [f"{line.place} of {origin.path} was taken for a title" for line in titles]
    if columns.headed:
        _check_one_header(table, first, second, [*map(columns.top.cell, fields[:2])])
    elif meaning.graph and not sheet.how.fields and fields.value is None:
        notes += _check_first_edge(columns, first, second)

    value, kept = _values(table, meaning)
    if isinstance(kept, np.ndarray):
        notes.append(
            f"{origin.path}: skipped {count(int((~kept).sum()), 'row')} with no "
            f"{meaning.value}, the first at {origin.unit} {table.lines[~kept][0]}"
        )
        first, second = first.where(kept), second.where(kept)
    notes.insert(
        0, _taken(columns, [*fields[:2], None if value is None else fields.value], meaning)
    )
    pairs = Pairs(origin, first.levels, second.levels, first.codes, second.codes, value)
    pairs = replace(pairs, line=table.lines[kept], notes=notes)
    if fields.direction is not None:
        return _with_directions(pairs, table, fields.direction)
    if fields.time is None or meaning.graph:
        return pairs
    return replace(pairs, times=partial(_read_times, columns, table.body, fields.time, kept))


def read_grid(columns: Columns, side: Side, meaning: Meaning) -> Pairs:
    """A missing value is no entry. Nor is a zero, if none is missing."""
    sheet, top, names = columns.sheet, columns.top.line, columns.names[1:]
    if not names or len(set(names)) < len(names) or "" in names:
        raise top.error("every column needs an id of its own.")
    top.origin.check_letters("".join(names), top.number)
    body = replace(columns.body, widths=range(1, len(names) + 2))
    table = sheet.read(body, numbers=range(1, len(names) + 1), categories=[0])
    (down,), present = ids_of(table, [0]), ~np.isnan(table.numbers)
    row, column = np.nonzero(table.numbers if present.all() else present)
    ids, codes = [down.levels, plain_ids(names)], [down.codes[row], column]
    words = [meaning.first, meaning.second]
    if side == "second":
        ids, codes, words = ids[::-1], codes[::-1], words[::-1]
    note = (
        f"{sheet.origin.path}: took it for a grid, with each row's id for the {words[0]}, each "
        f"column's for the {words[1]}, and each cell for the {meaning.value}"
    )
    value, line = table.numbers[row, column], table.lines[row]
    return Pairs(sheet.origin, ids[0], ids[1], codes[0], codes[1], value, line, [note])


def _read_table(columns: Columns, fields: Fields, meaning: Meaning) -> Table:
    sheet, top = columns.sheet, columns.top
    texts = [k for k in (fields.first, fields.second, fields.direction) if k is not None]
    needed = max(*texts, fields.value or 0) + 1
    # A number beyond the header may have spilt over from a decimal comma.
    beside = [row.cell(len(top.fields)) for row in columns.sample]
    spilt = columns.headed and sheet.delimiter == "," and any(map(str.isdecimal, beside))
    most = max(len(top.fields) if fields.value is None or spilt else top.width, needed)
    # Later cells may be left off. But a short row among commas may mean that the others are
    # long, with a decimal comma.
    fewest = most if sheet.delimiter == "," and not columns.headed else needed
    body = replace(columns.body, widths=range(fewest, most + 1))
    if option := sheet.how.fields_option:
        advice = f"Correct it, or if this column is not the {meaning.value}, use {option}."
        body = replace(body, advice=advice)
    if fields.value is not None:
        try:
            return sheet.read(body, numbers=[fields.value], categories=texts)
        except InputError:
            if meaning.needs_value:
                raise
    return sheet.read(body, categories=texts)


def _values(table: Table, meaning: Meaning) -> tuple[Floats | None, Flags | slice]:
    """The values, and which rows they are those of."""
    every, missing = slice(None), np.isnan(table.numbers).any(axis=1)
    if not missing.any():
        return table.numbers[:, 0] if table.number_columns else None, every
    if not meaning.needs_value or (missing.all() and meaning.gaps != "refused"):
        return None, every
    if meaning.gaps == "skipped":
        return table.numbers[~missing, 0], np.asarray(~missing)
    advice = "Give every row one, or none." if meaning.gaps == "all or none" else "Fill it in."
    return table.complete(advice)[:, 0], every


def _taken(columns: Columns, places: list[int | None], meaning: Meaning) -> str:
    names = ["no column" if k is None else name_of(columns, k) for k in places]
    words = [meaning.first, meaning.second, *[meaning.value] * meaning.needs_value]
    parts = [f"{name} for the {word}" for name, word in zip(names, words, strict=False)]
    return f"{columns.sheet.origin.path}: took {listed(parts)}"


def _check_one_header(
    table: Table, first: Categories, second: Categories, names: list[str]
) -> None:
    numbers = [name.removeprefix("-").isdecimal() for name in names]
    # Levels that are known to be numbers need not be written out to look for a word.
    searched = numbers[0] or not first.numbered
    if not (searched and names[0] in first.levels and names[1] in second.levels):
        return
    header = list(table.body.header or ())
    own = [rough_value("".join(header[k : k + 1])) for k in table.number_columns]
    for row in np.intersect1d(first.rows_of(names[0]), second.rows_of(names[1])).tolist():
        # Under pandas' header 0,1,2, there may well be an edge from 0 to 1. Its value is compared
        # first, since to fetch a row is to scan the file.
        alike = None in own or table.numbers[row].tolist() == own
        if not all(numbers) or (alike and table.sheet.row(int(table.lines[row])).fields == header):
            raise table.error(row, "the header is repeated here. Remove this line.")


def _check_first_edge(columns: Columns, first: Categories, second: Categories) -> list[str]:
    """A header in unfamiliar words looks like an edge between two nodes that have no other."""
    line, names = columns.top.line, columns.top.fields[:2]
    if first.numbered or second.numbered or len(first.codes) < 3 or any(map(str.isdigit, names)):
        return []
    ends_of = [(ids, name) for ids in (first, second) for name in names if name in ids.levels]
    if sum(len(ids.rows_of(name)) for ids, name in ends_of) > 2:
        return []
    pairs = Pairs(line.origin, first.levels, second.levels, first.codes, second.codes, None)
    ends = np.array(pairs.renumbered(ids := pairs.nodes(), ids))
    alone = (np.bincount(ends.ravel())[ends] == 1).all(axis=0)
    if not alone[0]:
        return []
    worded = all(re.fullmatch(r"[^\W\d_][\w ]+", name) for name in names)
    heading = any(likely_role(name) or names_an_id(name) for name in names)
    if heading or (worded and not alone[1:].any()):
        raise in_doubt(
            columns,
            "this could be a header, or an edge between two nodes that have no other",
            f"For a header, give {{}} '{','.join(names)}'. For an edge, give {{}} 1,2",
            "Begin the file with the header from,to",
        )
    return [f"{line.place} of {line.origin.path} was taken for an edge, not a header"]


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


def _read_times(columns: Columns, body: Body, column: int, kept: Flags | slice) -> Floats | None:
    """Numbers that rise with time, or None if the column is not plain enough to tell."""
    sheet = columns.sheet
    try:
        if columns.each[column].numbers:
            times = sheet.read(body, numbers=[column]).numbers[:, 0]
        else:
            (found,) = sheet.read(body, categories=[column]).categories
            if not all(map(_ISO_DATE.fullmatch, found.levels)):
                return None
            times = np.argsort(np.argsort(found.levels))[found.codes].astype(np.float64)
    except InputError:
        return None
    return times[kept]
