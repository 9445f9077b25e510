"""Matrix Market, and triplets below a size line but no banner."""

import io
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.decoding import Line, Text, count_bytes
from peer.readers.delimited import Delimited, find_delimiter, split_fields
from peer.readers.matrix_arrays import Listed, size_fault
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import Body, Row

# With more rows than this, a first line that counts them exactly does not do so by chance.
SURE_COUNT = 100

_MARKED = re.compile(r"\s*%+matrixmarket(\s|$)", re.IGNORECASE)
_COLOUR = re.compile(r"\x1b[\[(][0-9;]*[A-Za-z]")
_BANNER = re.compile(
    r"matrix (coordinate|array(?! pattern)) (real|double|(?:unsigned-)?integer|pattern) "
    r"(general|symmetric|hermitian|skew-symmetric)"
)
_WHOLE = re.compile(r"0|[1-9][0-9]{0,40}")  # with zeros before it, it would be an id
_INDEX, _VALUE = r"\+?[0-9]+", r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?"
_SKIPPED = re.compile(rb'\n(?:[ \t]*[#%].*|[ \t,;|"]*)(?=\n)')


def find_banner(text: Text) -> Line | None:
    # A banner after a blank line or a comment still counts: ignoring it would lose the symmetry.
    # Colour codes may come before it, or on a line of their own, and then it is no comment.
    first = list(islice(text.lines(), 2))
    lines = [*text.comments(first[-1].number), *first] if first else []
    return next((line for line in lines if _MARKED.match(_COLOUR.sub("", line.text))), None)


class SizeLine(NamedTuple):
    """A first line of three whole numbers, and how well the rest bears it out as a size."""

    line: Line
    shape: tuple[int, int]
    promised: int
    found: int
    in_range: bool

    @property
    def exact(self) -> bool:
        return self.in_range and self.promised == self.found


def find_size_line(text: Text) -> SizeLine | None:
    first = next(text.lines(), None)
    size = Row.of(first, split_fields(first, _delimiter(first))).fields if first else []
    if not (first and len(size) == 3 and all(map(_WHOLE.fullmatch, size))):
        return None
    sheet, (height, width, promised) = Delimited(text, PLAIN, _delimiter(first)), map(int, size)
    if not all(_WHOLE.fullmatch(row.cell(k)) for row in sheet.sample for k in (0, 1)):
        return None
    if len(sheet.sample) > promised + 1 and any(int(r.cell(0)) > height for r in sheet.sample):
        return None  # with no need to read a long list to its end
    with suppress(InputError):
        ends = sheet.read(Body(first, [], range(2, 9), is_matrix=True), numbers=[0, 1]).complete()
        in_range = bool((ends.max(axis=0) <= np.array([height, width], float)).all())
        if in_range or len(ends) <= promised:
            return SizeLine(first, (height, width), promised, len(ends), in_range)
    return None


def read_market(text: Text, how: Reading = PLAIN) -> Listed:
    banner, path = find_banner(text), text.origin.path
    layout, field, symmetry = _parse_banner(banner) if banner else ("coordinate", "real", "general")
    top = next(text.lines())
    sheet = Delimited(text, PLAIN if banner else how, None if banner else _delimiter(top))
    shape, count = _read_size(sheet.sample[0], layout, symmetry)
    names = ["row", "column"] * (layout == "coordinate") + ["value"] * (field != "pattern")
    if not banner:
        triplets = _checked(sheet, top, names, shape, count)
        row, column = triplets[:, :2].astype(np.int64).T - 1
        return Listed(shape, row, column, triplets[:, 2])
    cells = r"[ \t]+".join(_VALUE if name == "value" else _INDEX for name in names)
    entry = rf"[ \t]*{cells}[ \t]*"
    size = " ".join(map(str, [*shape, count][: 2 + (layout == "coordinate")]))
    head = f"%%MatrixMarket matrix {layout} {field} {symmetry}\n{size}"
    try:
        found = _mmread(head, list(text.blocks_from(top.number + 1)), entry, count)
    except (ValueError, OverflowError):
        _checked(sheet, top, names, shape, count)
        odd = (line for line in text.lines(top.number + 1) if not re.fullmatch(entry, line.raw))
        problem = f"expected '{' '.join(names)}' in plain digits, parted by spaces. Correct it."
        raise next(odd, top).error(problem) from None
    if layout == "coordinate" and symmetry != "general":
        i, j = found.row[:count], found.column[:count]  # their images follow
        if symmetry == "skew-symmetric" and found.value is not None:
            for k in np.flatnonzero((i == j) & (found.value[:count] != 0))[:1].tolist():
                line = next(islice(text.lines(top.number + 1), k, None))
                raise line.error("a skew-symmetric matrix has no diagonal entries.")
        if np.isin((i * shape[1] + j)[i > j], (j * shape[1] + i)[i < j]).any():
            raise InputError(
                f"{path} is marked symmetric, but lists entries on both sides of the diagonal, "
                "which would count twice. Keep one side, or mark it general."
            )
    bare = field == "pattern" and symmetry != "skew-symmetric"
    return replace(found, value=None) if bare else found


def _mmread(head: str, blocks: list[bytes], entry: str, count: int) -> Listed:
    """SciPy reads as much of a cell as is a number, so 1,5 as 1. Each line must be an `entry`."""
    from scipy.io import mmread

    from peer.readers.arrow import as_strings, in_threads, kernels

    def plain(block: bytes) -> bytes:
        matches = partial(kernels().match_substring_regex, pattern=rf"^({entry}\n)*$")
        if not matches(as_strings([block]))[0].as_py():
            block = _SKIPPED.sub(b"", b"\n" + block)[1:]
            if not matches(as_strings([block]))[0].as_py():
                raise ValueError("it is written otherwise")
        # SciPy knows neither Fortran's exponent nor a plus.
        return block.replace(b"D", b"e").replace(b"d", b"e").replace(b"+", b"")

    blocks = list(in_threads(plain, blocks))
    if sum(count_bytes(block, b"\n") for block in blocks) != count:
        raise ValueError("the count is wrong")
    matrix: Any = mmread(io.BytesIO(b"".join([head.encode(), b"\n", *blocks])))
    dense = isinstance(matrix, np.ndarray)
    if not np.isfinite(matrix if dense else matrix.data).all():
        raise ValueError("a value overflows")
    if dense:
        return Listed.of_dense(matrix)
    row, column = (ends.astype(np.int64) for ends in matrix.coords)
    return Listed(matrix.shape, row, column, matrix.data)


def _checked(
    sheet: Delimited, top: Line, names: list[str], shape: tuple[int, int], count: int
) -> Floats:
    """The entries as a table, or an error that names the line and column at fault."""
    body = Body(top, [], range(len(names), len(names) + 1), repr(" ".join(names)), is_matrix=True)
    table = sheet.read(body, numbers=range(len(names)))
    if len(table) > count:
        problem = f"line {top.number} promised {count} entries, and this is one more."
        raise table.error(count, problem)
    if len(table) < count:
        raise top.error(
            f"this promises {count} entries, but the file has {len(table)}. Is it cut short?"
        )
    ends = table.complete()[:, : 2 * (len(names) > 1)]
    for row, k in np.argwhere((ends < 1) | (ends > shape[: ends.shape[1]]))[:1].tolist():
        problem = f"{names[k]} {ends[row, k]:.15g} is outside the {shape[0]} × {shape[1]} matrix."
        raise table.error(row, f"{problem} Rows and columns count from 1.")
    for row, k in np.argwhere(ends != np.floor(ends))[:1].tolist():
        raise table.error(row, f"{ends[row, k]:.15g} is not a whole number, as an index must be.")
    return table.numbers


def _delimiter(line: Line) -> str | None:
    """Tabs and spaces mix freely here."""
    return None if (found := find_delimiter(line)) == "\t" else found


def _parse_banner(line: Line) -> tuple[str, str, str]:
    if _COLOUR.search(line.text):
        raise line.error("the banner has a terminal's colour codes. Save the file without them.")
    words = line.text.lower().split()[1:]
    if "complex" in words:
        raise line.error("complex matrices are not supported. Write the system in real form.")
    if not (found := _BANNER.fullmatch(" ".join(words))):
        raise line.error("expected a banner like '%%MatrixMarket matrix coordinate real general'.")
    return found[1], "pattern" if found[2] == "pattern" else "real", found[3]


def _read_size(top: Row, layout: str, symmetry: str) -> tuple[tuple[int, int], int]:
    names = "rows columns" if layout == "array" else "rows columns entries"
    whole = all(re.fullmatch(r"\+?[0-9]{1,40}", field) for field in top.fields)
    if len(top.fields) != len(names.split()) or not whole:
        raise top.line.error(f"expected the size, as '{names}'.")
    height, width, *given = map(int, top.fields)
    if symmetry != "general" and height != width:
        raise top.line.error(f"a symmetric matrix must be square, not {height} × {width}.")
    half = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    count = given[0] if given else height * width if symmetry == "general" else half
    if fault := size_fault(height, width, count):
        raise top.line.error(fault)
    return (height, width), count
