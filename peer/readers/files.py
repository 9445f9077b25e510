"""Telling from a file's first bytes what it is."""

import os
import re
from pathlib import Path
from typing import TypeAlias

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.databases import Database
from peer.readers.decoding import Text, read_blocks
from peer.readers.delimited import Delimited
from peer.readers.matrix_arrays import NPY, ZIP, Listed, read_binary
from peer.readers.options import Reading
from peer.readers.sheets import Sheet
from peer.readers.workbooks import OLE, Workbook, is_workbook

Source: TypeAlias = Path | Database

_LABELLED = [
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", "Stata", "dta"),
    (rb"\$FL[23]@", "SPSS", "sav"),
    (rb"(?s).{456,470}SPSSPORT", "SPSS", "por"),
    (rb"\0{12}\xc2\xea\x81\x60", "SAS", "sas7bdat"),
    (rb"HEADER RECORD\*{7}LIB", "SAS", "xport"),
    (rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]", "R", "rds"),
]


def open_file(path: Path, how: Reading) -> Floats | Listed | Sheet | Text:
    """An array, a sparse matrix, a sheet, or text that is yet to be cut into fields."""
    if how.query is not None:
        raise InputError(f"{path} is a file, and not a database. Drop --query.")
    blocks = [] if (is_folder := os.path.isdir(path)) else read_blocks(path)  # noqa: PTH112
    head = b"".join(block[:512] for block in blocks[:16])
    found: Floats | Listed | Sheet | Text
    if is_folder or (head.startswith(b"PAR1") and any(b"\0" in block for block in blocks)):
        from peer.readers.parquet import read_folder, read_parquet

        found = read_folder(path, how) if is_folder else read_parquet(_joined(blocks), path, how)
    elif form := next((form for magic, *form in _LABELLED if re.match(magic, head)), None):
        from peer.readers.labelled import read_labelled

        found = read_labelled(_joined(blocks), path, how, *form)
    elif head.startswith(b"SQLite format 3\0"):
        raise InputError(f"{path} is a database. Give it as sqlite:///{path}, with --query.")
    elif head.startswith((NPY, ZIP, OLE)):
        data = _joined(blocks)
        if not head.startswith(NPY) and is_workbook(data, path):
            return Workbook(data, path, how)
        found = read_binary(data, path)
    else:
        found = Text.decode(blocks, path)
    if how.sheet is not None:
        raise InputError(f"{path} is not a workbook, and has no sheets. Drop {how.sheet_option}.")
    return found


def as_sheet(found: Sheet | Text, how: Reading) -> Sheet:
    return Delimited.detect(found, how) if isinstance(found, Text) else found


def open_sheet(source: Source, how: Reading) -> Sheet:
    found = source.read(how) if isinstance(source, Database) else open_file(source, how)
    if not isinstance(found, Sheet | Text):
        raise InputError(f"{source} is an array, which has no names in it. Give a table, as CSV.")
    return as_sheet(found, how)


def _joined(blocks: list[bytes]) -> bytes:
    data = b"".join(blocks)
    blocks.clear()
    return data
