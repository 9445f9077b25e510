"""Reading pairs from a file, in whichever form it has."""

import re
from dataclasses import replace
from pathlib import Path

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.columns import read_columns
from peer.readers.decoding import Text
from peer.readers.entries import Listed
from peer.readers.files import as_sheet, open_file
from peer.readers.graph_files import as_declared, without_edge_data
from peer.readers.id_columns import lookalikes
from peer.readers.matrix_market import find_banner, find_size_line, read_market
from peer.readers.netflix import is_netflix, read_netflix, read_netflix_folder
from peer.readers.numerals import looks_numeric, rough_value
from peer.readers.options import PLAIN, Reading
from peer.readers.pair_layout import WIDE, Layout
from peer.readers.pair_lists import read_grid, read_list
from peer.readers.pairs import Meaning, Pairs
from peer.readers.sheets import Sheet
from peer.text import Say

# With this many rows, a first line that counts them exactly does not do so by chance.
_SURE_COUNT = 100


def read_pairs(path: Path, meaning: Meaning, say: Say, how: Reading = PLAIN) -> Pairs:
    """Read them, and say what was taken for what. In a matrix, ids count from 1."""
    found = read_netflix_folder(path) if path.is_dir() else open_file(path, how)
    if isinstance(found, Text) and find_banner(found):
        found = read_market(found, how)
    elif isinstance(found, Text) and is_netflix(found):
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
    layout, path = Layout.detect(as_sheet(source, how), graph=meaning.graph), source.origin.path
    if not (layout.header or how.fields):
        if _is_bare_matrix(layout, meaning.graph):
            return _of_matrix(read_columns(source, how).values, path, meaning)
        if isinstance(source, Text) and _has_size_line(source, layout, meaning.graph):
            pairs = _of_matrix(read_market(source, how), path, meaning)
            pairs.notes.append(f"{layout.rows[0].line.place} of {path} was taken for a size")
            return pairs
    pairs = read_grid(layout, meaning) if layout.side else read_list(layout, meaning)
    pairs.notes.extend(layout.warnings)
    if name := lookalikes(pairs.firsts, pairs.seconds):
        pairs.notes.append(
            f"warning: {path} spells {name[:40]!r} in two ways that look alike, and they count as "
            "two ids. If they are one, write it in one Unicode form."
        )
    return as_declared(pairs, layout.sheet) if meaning.graph and not layout.side else pairs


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
    return replace(Pairs.of_matrix(matrix, path), notes=[note])


def _is_bare_matrix(layout: Layout, graph: bool) -> bool:
    rows = [row.fields for row in layout.rows]
    width = len(rows[0])
    if width < 3 or not all(len(r) == width and all(map(looks_numeric, r)) for r in rows):
        return False
    if graph:
        if sum(1 for _ in zip(layout.sheet.rows(), range(width + 1), strict=False)) != width:
            return False
        unsure = width < WIDE and not any(re.search("[1-9]", r[k]) for k, r in enumerate(rows))
        if not unsure:
            return width >= WIDE
    elif width < WIDE or not {c for r in rows for c in r[:2]} <= {c for r in rows for c in r[2:]}:
        return False
    grid = "give a matrix ids along the top and down the side"
    raise layout.in_doubt(
        "this could be a matrix or a list of pairs",
        f"For a list, give {{}} 1,2,3. Or {grid}",
        f"Give a list a header such as from,to,weight, or {grid}",
    )


def _has_size_line(text: Text, layout: Layout, graph: bool) -> bool:
    if any("0" in row.fields[:2] for row in layout.rows):
        return False
    size = find_size_line(text, in_range_only=True)
    if size is None or not size.found or (graph and size.shape[0] != size.shape[1]):
        return False
    if size.promised > _SURE_COUNT:
        # With a wrong count it is a matrix cut short, unless rows have such values too.
        return size.exact or all(
            len(row.fields) == 3 and abs(rough_value(row.fields[2]) or 0) < size.promised / 10
            for row in layout.rows[1:]
        )
    if size.exact and size.promised <= 10:
        raise layout.in_doubt(
            "this could be a row, or the size of a matrix",
            "For a row, give {} 1,2,3. For a size, add a Matrix Market banner",
            "Add a header that names the columns, or a Matrix Market banner",
        )
    return size.exact
