"""The table that a user's job is given."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.decoding import Text
from peer.readers.files import as_sheet, open_file
from peer.readers.headers import Columns, from_header, is_header, names_rows
from peer.readers.matrices import as_dense
from peer.readers.matrix_market import find_banner
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import Sheet
from peer.text import Say, listed, silent

_CHOOSE = "Name the job's columns with --columns"


class Data(NamedTuple):
    values: Floats
    header: Sequence[str] | None


def read_data(path: Path, wanted: Sequence[str], say: Say = silent, how: Reading = PLAIN) -> Data:
    """With no `wanted` columns, all but any row names that are text or have no heading."""
    found = open_file(path, how)
    if isinstance(found, Sheet) or (isinstance(found, Text) and not find_banner(found)):
        sheet = as_sheet(found, how)
        if wanted or _has_words(sheet):
            columns = Columns.of(sheet, wanted)
            chosen = [columns.find(name) for name in wanted] or columns.all_but([], _CHOOSE)
            values = columns.read(chosen, say, if_missing="Fill it in.", if_text="Correct it.")
            header = list(wanted) or [columns.names[k] for k in chosen]
            return _said(Data(np.ascontiguousarray(values), header), path, say)
    elif wanted:
        raise InputError(f"{path} has no names for its columns. Give a table with a header.")
    return _said(Data(*as_dense(found, path, how)), path, say)


def _has_words(sheet: Sheet) -> bool:
    """Whether it has a header, and more than plain numbers below it."""
    top, *below = from_header(sheet)
    if not below or not (sheet.has_header or is_header(top, below)):
        return False
    columns = Columns.of(sheet)
    # Jobs count columns by their places, so one of numbers under a heading is never left out.
    return not top.cell(0) or any(
        columns.kind(k) in ("category", "boolean") for k in range(len(top.fields))
    )


def _said(data: Data, path: Path, say: Say) -> Data:
    if data.header:
        say(f"{path}: took the columns {listed([repr(name[:40]) for name in data.header])}")
        if names_rows(first := data.header[0]):
            say(f"warning: {path}: {first[:40]!r} looks like the rows' numbers. Name the columns.")
    return data
