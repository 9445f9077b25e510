"""One sheet of a workbook, as text in which each row is the line of that number."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from peer.errors import InputError
from peer.progress import tracked
from peer.readers.decoding import Origin, Text, check_size
from peer.readers.delimited import Delimited
from peer.readers.numerals import looks_numeric
from peer.readers.options import Reading
from peer.readers.sheets import Body, Pieces

OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NEEDS_QUOTES = re.compile(r'[,"]|^[#%]|^[;|\s]+$')
_STAND_IN = re.compile(rb'<c r="(\w+)"[^<>]*><f[^<]*</f><v>0</v>')
_NOT_WORKED_OUT = "is a formula with no real value. Recalculate it in a spreadsheet, and save it."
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


class Workbook(Delimited):
    """Commas part its cells. A formula gives its saved value, and an error value gives none."""

    def __init__(self, data: bytes, path: Path, how: Reading) -> None:
        import python_calamine as calamine

        origin, blocks = Origin(path, "row"), []
        self._codes, self._values = set[int](), set[int]()  # columns with cells of those kinds
        self._faults: dict[int, InputError] = {}
        # Numbers are written with any mark that was given for those in cells of text.
        text = partial(_text, mark="," if how.decimal == "comma" else ".")
        try:
            with tracked(f"reading {path.name}", 8 * len(data)) as advance:
                book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
                sheet = _choose(book, path, how)
                rows = self._unmerged(sheet, _stand_ins(data), origin)
                while some := list(islice(rows, _ROWS_IN_BLOCK)):
                    blocks.append("".join(f"{','.join(map(text, r))}\n" for r in some).encode())
                    advance(len(blocks) * _ROWS_IN_BLOCK / (sheet.end[0] + 1))
        except calamine.PasswordError:
            raise InputError(f"{path} has a password. Save a copy without it.") from None
        except (InputError, MemoryError, KeyboardInterrupt):
            raise
        except BaseException as error:  # a panic in the library is no Exception
            cause = f"cannot be read as a workbook ({str(error)[:100]})"
            raise InputError(f"{path} {cause}. Save it again, or as CSV.") from None
        super().__init__(Text(origin, blocks), how, ",")

    def pieces(self, body: Body, columns: Sequence[int], *parsing: Any) -> tuple[int, Pieces]:
        for column in filter(self._faults.__contains__, columns):
            raise self._faults[column]
        return super().pieces(body, columns, *parsing)

    def declares_text(self, column: int) -> bool:
        return column in self._codes and column not in self._values

    def _unmerged(self, sheet: Any, stand_ins: set[str], origin: Origin) -> Iterator[list[Any]]:
        """A merged range fills only its first column, or a title would look like a header."""
        ends, held = {first: last[0] for first, last in sheet.merged_cell_ranges or ()}, {}
        for at, row in enumerate(sheet.iter_rows()):
            left = sheet.end[1] + 1 - len(row)
            for k, cell in enumerate(row):
                name = f"{_letters(left + k)}{at + 1}" if stand_ins and cell == 0 else None
                if name in stand_ins:
                    row[k] = "<formula>"
                    self._faults.setdefault(k, origin.error(at + 1, f"{name} {_NOT_WORKED_OUT}"))
                if ends and (at, left + k) in ends:
                    held[k] = ends[at, left + k], row[k]
                if not isinstance(cell, str):
                    self._values.add(k)
                elif k not in self._codes and cell[-1:].isdigit() and looks_numeric(cell.strip()):
                    self._codes.add(k)
            # A row with nothing of its own is just the lower half of the one above.
            for k, (end, cell) in held.items() if held and {*row} != {""} else ():
                row[k] = cell if at <= end else row[k]
            yield row


def _stand_ins(data: bytes) -> set[str]:
    """Cells, such as B2, that XlsxWriter saved as 0 for a spreadsheet to work out on loading."""
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
            sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            return {c.decode() for name in sheets for c in _STAND_IN.findall(archive.read(name))}
    return set()


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _choose(book: Any, path: Path, how: Reading) -> Any:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    names: list[str] = book.sheet_names
    if (asked := how.sheet) is None:
        usual = SheetVisibleEnum.Visible, SheetTypeEnum.WorkSheet
        shown = (_load(book, s.name) for s in book.sheets_metadata if (s.visible, s.typ) == usual)
        filled = list(islice((sheet for sheet in shown if sheet.height), 2))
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
    if not (sheet := _load(book, found[0])).height:
        raise InputError(f"the sheet {found[0]!r} of {path} is empty. Choose another.")
    return sheet


def _load(book: Any, name: str) -> Any:
    from python_calamine import MergedCellsNotSupported

    with suppress(MergedCellsNotSupported):
        return book.get_sheet_by_name(name, load_merged_cells=True)
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e18:
            return str(int(cell))
        return repr(cell) if mark == "." else f'"{repr(cell).replace(".", mark)}"'
    if isinstance(cell, timedelta):
        return _text(cell / timedelta(days=1), mark)
    text = re.sub(r"[\r\n\0]", " ", str(cell))
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
