"""The habits of SNAP, KONECT, NetworkX and the Netflix Prize in their files of pairs."""

import functools
import os
import re
from array import array
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from peer.errors import InputError
from peer.readers.decoding import Origin, Text, read_blocks
from peer.readers.options import Reading
from peer.readers.pairs import Pairs
from peer.readers.sheets import Sheet, no_rows

_UNDIRECTED = re.compile(r"#+\s*undirected\b", re.IGNORECASE)
# NetworkX ends each line with the edge's attributes, as a Python dict.
_EDGE_DATA = re.compile(rb"(?<=[ \t,;|])\{(?:'.*)?\}(?=[ \t]*\n)")
_ATTRIBUTE = re.compile(r"[{ ]'([^']*)': (?:np\.\w+\()?([^,)}]*)")
_NESTED = re.compile(r"(?<!^)\{[^{}]*\}")
_MOVIE = re.compile(r"([0-9]+):,*")
# A rating of more digits could overflow a double.
_RATING = re.compile(
    r"([0-9]+)(?:,([0-9]{1,300}(?:\.[0-9]*)?))?(?:,[0-9]+[-/.][0-9]+[-/.][0-9]+)?,*"
)


def as_declared(pairs: Pairs, sheet: Sheet) -> Pairs:
    comments = sheet.opening_comments()
    konect = comments[0].split()[:2] if comments else []
    if konect == ["%", "bip"]:
        pairs.notes[0] += "; the graph is bipartite, so edges go both ways"
        if not set(pairs.firsts).isdisjoint(pairs.seconds):
            pairs.notes[0] += ", and its sides' ids begin with L and R"
            firsts, seconds = [f"L{i}" for i in pairs.firsts], [f"R{i}" for i in pairs.seconds]
            pairs = replace(pairs, firsts=firsts, seconds=seconds)
        return pairs.both_ways(always=True)
    if konect == ["%", "sym"] or any(map(_UNDIRECTED.match, comments)):
        pairs.notes[0] += "; the graph is undirected, so edges go both ways"
        # KONECT lists an edge once, so two rows are two edges. SNAP often lists both directions.
        return pairs.both_ways(always=konect == ["%", "sym"])
    return pairs


def without_edge_data(text: Text, how: Reading) -> Reading:
    """Put each edge's weight in place of its attributes. It is 1 if they have none, as in NetworkX.

    A third field that was given by name is an attribute. This returns how to read what is left.
    """
    first = next(text.lines(), None)
    if first is None or not _EDGE_DATA.search(first.text.encode() + b"\n"):
        return how
    given = how.fields or ()
    key = given[2] if len(given) > 2 and given[2] != "3" else "weight"
    keys: dict[str, bool] = {}  # whether each holds numbers

    @functools.lru_cache(maxsize=4096)
    def weight(data: bytes) -> bytes:
        attributes = dict(_ATTRIBUTE.findall(_NESTED.sub("0", data.decode())))
        keys.update({name: bool(re.match(r"-?[0-9]", cell)) for name, cell in attributes.items()})
        return str(attributes.get(key, "1")).encode()

    text.blocks = [_EDGE_DATA.sub(lambda found: weight(found[0]), block) for block in text.blocks]
    numeric = list(filter(keys.get, keys))
    if key not in keys and (len(given) > 2 or (numeric and not given)):
        others = f", only {', '.join(numeric[:10])}" if numeric else ""
        option = how.fields_option
        advice = f"Give {option} 1,2 for no weights, or {option} 1,2,NAME" if option else "Add it"
        raise InputError(
            f"{text.origin.path}: no edge has the attribute {key!r}{others}. {advice}."
        )
    return replace(how, fields=(*given[:2], "3")) if len(given) > 2 else how


def is_netflix(text: Text) -> bool:
    """Its files have a line `movie:`, then `customer[,rating][,date]` for each rating."""
    return (first := next(text.lines(), None)) is not None and bool(_MOVIE.fullmatch(first.text))


def read_netflix_folder(path: Path) -> Pairs | None:
    """None for a file, or for any other folder."""
    if not (files := sorted(path.glob("mv_*")) if os.path.isdir(path) else []):  # noqa: PTH112
        return None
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
            if not (movie and (row := _RATING.fullmatch(line.text))):
                raise line.error("expected 'movie:' or, below that, 'customer,rating,date'.")
            first.append(customers.setdefault(row[1], len(customers)))
            second.append(movies.setdefault(movie, len(movies)))
            lines.append(line.number)
            if row[2]:
                values.append(float(row[2]))
            if len(values) not in (0, len(lines)):
                raise line.error("some rows have a value and some have none. Give every row one.")
    if not lines:
        raise no_rows(path)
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
