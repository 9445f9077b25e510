"""A sheet of delimited text. This finds its delimiter and looks at single lines.

Its body is cut into cells by `splitting`.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import suppress
from itertools import islice

from peer.errors import InputError
from peer.readers.decoding import Line, Text
from peer.readers.numerals import is_value, looks_numeric
from peer.readers.options import Reading
from peer.readers.sheets import SAMPLE, Body, Pieces, Row, Sheet

_DELIMITERS = ("\t", "::", ";", "|", ",")
_QUOTED = re.compile(r'"[^"]*"')
_ALIGNED_NUMBERS = re.compile(r"[-+.eE0-9?]+( +[-+.eE0-9?]+){2,}")
_COMMENT = re.compile(r"[#%] ?[^\s#%]")


class Delimited(Sheet):
    def __init__(self, text: Text, how: Reading, delimiter: str | None) -> None:
        self.text, self.origin, self.how, self.delimiter = text, text.origin, how, delimiter
        self.doubtful_comments: list[int] = []
        self.sample = list(islice(self.rows(), SAMPLE))
        if not self.sample:
            raise InputError(f"{text.origin.path} is empty. Check that it is the right file.")

    @classmethod
    def detect(cls, text: Text, how: Reading) -> "Delimited":
        lines = list(islice(text.lines(), SAMPLE))
        return cls(text, how, _choose_delimiter(lines) if lines else None)

    def rows(self, start: int = 1) -> Iterator[Row]:
        return (Row.of(line, split_fields(line, self.delimiter)) for line in self.text.lines(start))

    def pieces(
        self, body: Body, columns: Sequence[int], floats: Set[int], point: str | None
    ) -> tuple[int, Pieces]:
        from peer.readers.splitting import Splitter

        self.check_comments(self.text.comments(body.top.number), body)
        return sum(self.text.heights), Splitter(self, body, columns, floats, point).pieces()

    def opening_comments(self) -> list[str]:
        return [line.text for line in self.text.comments(self.sample[0].line.number)]

    def check_comments(self, skipped: Iterable[Line], body: Body) -> None:
        """A spreadsheet does not quote an id such as #4, and its row must not just vanish."""
        top = Row.of(body.top, split_fields(body.top, self.delimiter))
        widths = range(len(top.fields), max(top.width, body.widths[-1]) + 1)
        ids = {i for row in self.sample if row.line.number >= body.start for i in row.fields[:2]}
        for line in () if body.is_matrix else skipped:
            fields = [field.strip() for field in line.text.split(self.delimiter)]
            if len(fields) not in widths or not _COMMENT.match(line.text):
                continue
            below = line.number > body.top.number
            if not line.text[1].isspace():
                familiar = any(field in ids or field[:1] in ("#", "%") for field in fields[1:2])
                if below or looks_numeric(fields[-1]) or familiar or fields[0] in ids:
                    raise line.error(
                        "this could be a row or a comment. Put its first field in quotes if it "
                        f"is a row, or a space after the {line.text[0]} if it is a comment."
                    )
            elif below and self.delimiter and any(map(looks_numeric, fields[1:])):
                self.doubtful_comments.append(line.number)


def find_delimiter(line: Line) -> str | None:
    """None stands for runs of white space."""
    bare = _QUOTED.sub("", line.text)
    return next((mark for mark in _DELIMITERS if _parts(bare, mark)), None)


def _choose_delimiter(sample: Sequence[Line]) -> str | None:
    """That of the later lines, which are surely rows, unless it is only part of their text."""
    later = sample[len(sample) // 2 :]
    (guess, _), *_ = Counter(map(find_delimiter, later)).most_common()
    if guess == "\t" and all(_mixes_tabs_and_spaces(line) for line in later):
        return None
    if guess is None or _has_numbers(later, guess):
        return guess
    for other in _DELIMITERS[_DELIMITERS.index(guess) + 1 :]:
        counts = [len(split_fields(line, other)) for line in sample]
        top = next((k for k, count in enumerate(counts) if count > 1), None)
        if top is not None and len(set(counts[top:])) == 1 and guess not in sample[top].text:
            return other
    return guess


def split_fields(line: Line, delimiter: str | None) -> list[str]:
    """With the empty ones at its end."""
    text = (line.raw if delimiter else line.raw.replace("\t", " ")).strip(" ")
    if "\n" not in text and ('"' not in text or delimiter == "::"):
        return [*map(str.strip, text.split(delimiter) if delimiter else re.split(" +", text))]
    # A second line is taken only to close an open quote. And one that runs over several lines
    # must end its cell, or a stray quote would swallow the rows down to the next.
    lines, mark = [text.replace("\n", " "), ""], (delimiter or " ")[0]
    rows = csv.reader(lines, delimiter=mark, skipinitialspace=True, strict="\n" in text)
    with suppress(csv.Error):
        if (fields := next(rows)) and rows.line_num == 1:
            return [*map(str.strip, fields)]
    raise line.error(
        "its quotes do not pair up within 131,072 characters. Close the quote, or remove it."
    )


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
    rows = [split_fields(line, delimiter) for line in lines]
    if len(set(map(len, rows))) > 1:
        return False
    return any(any(column) and all(map(is_value, column)) for column in zip(*rows, strict=True))
