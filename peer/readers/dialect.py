"""How a text's lines are cut into fields."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from peer.arrays import Indices
from peer.errors import InputError
from peer.readers.content import BLOCK
from peer.readers.decoding import Line, Text, is_filled
from peer.readers.numerals import is_value, looks_numeric

_DELIMITERS = ("\t", "::", ";", "|", ",")
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(rb"\n[ \t]*([#%] ?[^\s#%].*)")
_ALIGNED_NUMBERS = re.compile(r"[-+.eE0-9?]+( +[-+.eE0-9?]+){2,}")
_CELL = rb'"[^"]*+(?:""[^"]*+)*+"'
# A line whose quotes are not all closed by its end, with those that follow up to where they are.
_RECORDS = [
    re.compile(rb'(?:%b|[^"%b\n][^%b\n]*+|)(?:%b(?:%b|[^"%b\n][^%b\n]*+|))++\n' % parts)
    for parts in ((_CELL, d, d, d, _CELL, d, d) for d in (b",", b"\t", b";", rb"\|"))
]


def find_delimiter(line: Line) -> str | None:
    """None stands for runs of white space."""
    bare = _QUOTED.sub("", line.text)
    return next((mark for mark in _DELIMITERS if _parts(bare, mark)), None)


def choose_delimiter(sample: Sequence[Line]) -> str | None:
    """That of the later lines, which are surely rows, unless it is only part of their text."""
    later = sample[len(sample) // 2 :]
    (guess, _), *_ = Counter(map(find_delimiter, later)).most_common()
    if guess == "\t" and all(_mixes_tabs_and_spaces(line) for line in later):
        return None
    if guess is None or _has_numbers(later, guess):
        return guess
    for other in _DELIMITERS[_DELIMITERS.index(guess) + 1 :]:
        counts = [count_fields(line, other) for line in sample]
        top = next((k for k, count in enumerate(counts) if count > 1), None)
        if top is not None and len(set(counts[top:])) == 1 and guess not in sample[top].text:
            return other
    return guess


def split_fields(line: Line, delimiter: str | None) -> list[str]:
    """Without any empty ones at the end."""
    fields = [field.strip() for field in _split(line, delimiter)]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def count_fields(line: Line, delimiter: str | None) -> int:
    return len(_split(line, delimiter))


def can_split(line: Line, delimiter: str | None) -> bool:
    """A count of its quotes would not tell, since one within a bare field opens nothing."""
    try:
        _split(line, delimiter)
    except InputError:
        return False
    return True


def check_comments(text: Text, top: Line, delimiter: str | None, ids: Collection[str]) -> list[str]:
    """A spreadsheet does not quote an id such as #4, and its row must not just vanish."""
    widths = range(len(split_fields(top, delimiter)), count_fields(top, delimiter) + 1)
    warnings: list[str] = []
    for line in _comments(text):
        fields = [field.strip() for field in line.text.split(delimiter)]
        if len(fields) not in widths or is_filled(line.text) or not line.text[1:]:
            continue
        if line.text[1].isspace():
            below = line.number > top.number
            if below and delimiter and any(map(looks_numeric, fields[1:])) and not warnings:
                warnings.append(
                    f"warning: {line.origin.at(line.number)} was taken for a comment. If it is a "
                    "row, put its first field in quotes."
                )
            continue
        familiar = any(field in ids or field[:1] in ("#", "%") for field in fields[1:2])
        if line.number > top.number or looks_numeric(fields[-1]) or familiar or fields[0] in ids:
            raise line.error(
                "this could be a row or a comment. Put its first field in quotes if it "
                f"is a row, or a space after the {line.text[0]} if it is a comment."
            )
    return warnings


def fold_quoted_lines(text: Text) -> None:
    """Put each row on one line, though its quoted cells have breaks. Rows keep their numbers."""
    if not any(b'"' in block and len(_odd_lines(block)) for block in text.blocks):
        return
    data = b"".join(text.blocks)
    text.blocks.clear()
    pieces, done = [], 0
    for start in _odd_lines(data).tolist():
        if start < done or data[start] in b"#%":
            continue
        ends = [found.end() for record in _RECORDS if (found := record.match(data, start))]
        # A quote within a bare field, as in 5" nails, opens nothing.
        if ends and (breaks := data.count(b"\n", start, end := max(ends))) > 1:
            pieces += [data[done:start], data[start : end - 1].replace(b"\n", b" "), b"\n" * breaks]
            done = end
    data, at = b"".join([*pieces, data[done:]]), 0
    while at < len(data):
        end = data.find(b"\n", at + BLOCK) + 1 or len(data)
        text.blocks.append(data[at:end])
        at = end


def _odd_lines(data: bytes) -> Indices:
    """Where the lines with an odd number of quotes begin."""
    codes = np.frombuffer(data, np.uint8)
    starts = np.r_[0, np.flatnonzero(codes == ord("\n")) + 1]
    quotes = np.diff(np.searchsorted(np.flatnonzero(codes == ord('"')), starts))
    return np.asarray(starts[:-1][quotes % 2 == 1])


def _split(line: Line, delimiter: str | None) -> list[str]:
    text = line.raw.strip(" ") if delimiter == "\t" else line.text
    if '"' not in text or delimiter == "::":
        return text.split(delimiter)
    text = text if delimiter else text.replace("\t", " ")
    # A second line is taken only to close an open quote.
    rows = csv.reader([text, ""], delimiter=delimiter or " ", skipinitialspace=True)
    try:
        row = next(rows)
    except csv.Error:
        raise line.error("a quoted field is over 131,072 characters long. Shorten it.") from None
    if rows.line_num > 1:
        raise line.error("its quotes do not pair up. Close the quote, or remove it.")
    return row


def _parts(text: str, mark: str) -> bool:
    # An IPv6 address is an id with :: in it, beside some other delimiter.
    if mark != "::" or mark not in text:
        return mark in text
    head, _, tail = text.rpartition(mark)
    return not re.search("[;|, ]", head if ":" in tail else text)


def _mixes_tabs_and_spaces(line: Line) -> bool:
    return bool(_ALIGNED_NUMBERS.fullmatch(line.text.partition("\t")[0].strip()))


def _has_numbers(lines: Sequence[Line], delimiter: str) -> bool:
    """Whether it cuts them into equal rows, with a column of numbers."""
    rows = [[field.strip() for field in _split(line, delimiter)] for line in lines]
    if len(set(map(len, rows))) > 1:
        return False
    return any(any(column) and all(map(is_value, column)) for column in zip(*rows, strict=True))


def _comments(text: Text) -> Iterator[Line]:
    counted, lines_before = 0, 0
    for k, block in enumerate(text.blocks):
        if (last := max(block.rfind(b"#"), block.rfind(b"%"))) < 0:
            continue
        data, at, number = b"\n" + block[: block.index(b"\n", last)], 0, 0
        for found in _COMMENT.finditer(data):
            lines_before += sum(earlier.count(b"\n") for earlier in text.blocks[counted:k])
            counted = k
            number += data.count(b"\n", at, at := found.start() + 1)
            comment = found[1].decode()
            yield Line(text.origin, lines_before + number, comment.strip(), comment)
