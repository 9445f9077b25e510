"""The table that a user's job is given."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.decoding import Text
from peer.readers.files import as_sheet
from peer.readers.headers import Columns, heads_table, names_rows
from peer.readers.matrices import as_dense, open_matrix
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import Sheet
from peer.text import Say, listed, silent

_CHOOSE = "Name the job's columns with --columns"


class Data(NamedTuple):
    values: Floats
    header: Sequence[str] | None


def read_data(path: Path, wanted: Sequence[str], say: Say = silent, how: Reading = PLAIN) -> Data:
    """With no `wanted` columns, all but any row names that are text or have no heading."""
    found = open_matrix(path, how)
    if isinstance(found, Sheet | Text):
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
    found = Columns.detect(sheet)
    top, below = found.top, found.sample
    if not (found.headed and below and (sheet.has_header or heads_table(top, below))):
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
