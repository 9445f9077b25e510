"""The Netflix Prize's files: a line `movie:`, then `customer[,rating][,date]` for each rating."""

import re
from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from peer.errors import InputError
from peer.readers.content import read_blocks
from peer.readers.decoding import Origin, Text
from peer.readers.pairs import Pairs

_MOVIE = re.compile(r"([0-9]+):,*")
# A rating of more digits could overflow a double.
_ROW = re.compile(r"([0-9]+)(?:,([0-9]{1,300}(?:\.[0-9]*)?))?(?:,[0-9]+[-/.][0-9]+[-/.][0-9]+)?,*")


def is_netflix(text: Text) -> bool:
    return (first := next(text.lines(), None)) is not None and bool(_MOVIE.fullmatch(first.text))


def read_netflix_folder(path: Path) -> Pairs:
    if not (files := sorted(path.glob("mv_*"))):
        raise InputError(f"{path} is a folder, with no Netflix files mv_* in it. Name a file.")
    return read_netflix((Text.decode(read_blocks(file), file) for file in files), path)


def read_netflix(texts: Iterable[Text], path: Path) -> Pairs:
    customers: dict[str, int] = {}
    movies: dict[str, int] = {}
    first, second, lines, values = array("q"), array("q"), array("q"), array("d")
    for text in texts:
        movie = ""
        for line in text.lines():
            if heading := _MOVIE.fullmatch(line.text):
                movie = heading[1]
                continue
            if not (movie and (row := _ROW.fullmatch(line.text))):
                raise line.error("expected 'movie:' or, below that, 'customer,rating,date'.")
            first.append(customers.setdefault(row[1], len(customers)))
            second.append(movies.setdefault(movie, len(movies)))
            lines.append(line.number)
            if row[2]:
                values.append(float(row[2]))
            if len(values) not in (0, len(lines)):
                raise line.error("some rows have a value and some have none. Give every row one.")
    if not lines:
        raise InputError(f"{path} has no rows below its header. Check that it is whole.")
    return Pairs(
        Origin(path),
        list(customers),
        list(movies),
        np.frombuffer(first, np.int64),
        np.frombuffer(second, np.int64),
        np.frombuffer(values) if values else None,
        None if path.is_dir() else np.frombuffer(lines, np.int64),
        [f"{path}: took it for the Netflix Prize's customers, movies and any ratings"],
    )
