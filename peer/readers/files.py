"""Telling from a file's first bytes what it is."""

from pathlib import Path

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.binary import NPY, ZIP, read_binary
from peer.readers.content import read_blocks
from peer.readers.decoding import Text
from peer.readers.delimited import Delimited
from peer.readers.entries import Listed
from peer.readers.options import Reading
from peer.readers.sheets import Sheet
from peer.readers.workbooks import OLE, is_workbook, read_workbook

_PARQUET = b"PAR1"


def open_file(path: Path, how: Reading) -> Floats | Listed | Sheet | Text:
    """An array, a sparse matrix, a sheet, or text that is yet to be cut into fields."""
    blocks = read_blocks(path)
    head = blocks[0][:16] if blocks else b""
    found: Floats | Listed | Sheet | Text
    if head.startswith(_PARQUET) and any(b"\0" in block for block in blocks):
        from peer.readers.parquet import Parquet

        found = Parquet(_joined(blocks), path, how)
    elif head.startswith((NPY, ZIP, OLE)):
        data = _joined(blocks)
        if not head.startswith(NPY) and is_workbook(data, path):
            return Delimited(read_workbook(data, path, how), how, ",")
        found = read_binary(data, path)
    else:
        found = Text.decode(blocks, path)
    if how.sheet is not None:
        raise InputError(f"{path} is not a workbook, and has no sheets. Drop {how.sheet_option}.")
    return found


def as_sheet(found: Sheet | Text, how: Reading) -> Sheet:
    return Delimited.detect(found, how) if isinstance(found, Text) else found


def open_sheet(path: Path, how: Reading) -> Sheet:
    found = open_file(path, how)
    if not isinstance(found, Sheet | Text):
        raise InputError(
            f"{path} is an array, which has no names in it. Give CSV, a workbook or Parquet."
        )
    return as_sheet(found, how)


def _joined(blocks: list[bytes]) -> bytes:
    data = b"".join(blocks)
    blocks.clear()
    return data
