"""One sheet of a workbook, as text in which each row is the line of that number."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from peer.errors import InputError
from peer.readers.content import check_size
from peer.readers.decoding import Origin, Text
from peer.readers.options import Reading
from peer.readers.progress import tracked

OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NEEDS_QUOTES = re.compile(r'[,"]|^[#%]|^[;|\s]+$')
_ROWS_IN_BLOCK = 10_000


def is_workbook(data: bytes, path: Path) -> bool:
    if data.startswith(OLE):
        return True
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False
    if found := any(member.filename in _MEMBERS for member in members):
        check_size(path, sum(member.file_size for member in members))
    return found


def read_workbook(data: bytes, path: Path, how: Reading) -> Text:
    """Commas part its cells. A formula gives its saved value, and an error value gives none."""
    import python_calamine as calamine

    # Numbers are written with any mark that was given for those in cells of text.
    text = partial(_text, mark="," if how.decimal == "comma" else ".")
    try:
        with tracked(f"reading {path.name}", 8 * len(data)) as advance:
            sheet = _choose(calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)), path, how)
            rows, blocks = sheet.iter_rows(), []
            while some := list(islice(rows, _ROWS_IN_BLOCK)):
                blocks.append("".join(f"{','.join(map(text, row))}\n" for row in some).encode())
                advance(len(blocks) * _ROWS_IN_BLOCK / (sheet.end[0] + 1))
    except calamine.PasswordError:
        raise InputError(f"{path} has a password. Save a copy without it.") from None
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(
            f"{path} cannot be read as a workbook ({str(error)[:100]}). Save it again, or as CSV."
        ) from None
    return Text(Origin(path, "row"), blocks)


def _choose(book: Any, path: Path, how: Reading) -> Any:
    names: list[str] = book.sheet_names
    if (asked := how.sheet) is None:
        filled = list(islice(_filled(book), 2))
        if len(filled) == 1:
            return filled[0]
        if not filled:
            raise InputError(f"{path} is empty. Check that it is the right file.")
        advice = f"Choose one with {how.sheet_option}" if how.sheet_option else "Keep just one"
        raise InputError(f"{path} has several sheets: {', '.join(names[:30])}. {advice}.")
    numbered = names[int(asked) - 1 : int(asked)] if re.fullmatch(r"[1-9][0-9]?", asked) else []
    found = [name for name in names if name.casefold() == asked.casefold()] or numbered
    if not found:
        raise InputError(f"{path} has no sheet {asked!r}. Choose from: {', '.join(names[:30])}.")
    if not (sheet := book.get_sheet_by_name(found[0])).height:
        raise InputError(f"the sheet {found[0]!r} of {path} is empty. Choose another.")
    return sheet


def _filled(book: Any) -> Iterator[Any]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    for about in book.sheets_metadata:
        shown = about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet
        if shown and (sheet := book.get_sheet_by_name(about.name)).height:
            yield sheet


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e18:
            return str(int(cell))
        return repr(cell) if mark == "." else f'"{repr(cell).replace(".", mark)}"'
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    text = re.sub(r"[\r\n\0]", " ", str(cell))
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
