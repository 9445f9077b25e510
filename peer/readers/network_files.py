"""The organiser's public files: the topology, who holds what, and a catalogue."""

import re
from itertools import islice
from pathlib import Path

from peer.errors import InputError
from peer.ids import parse_peer, parse_run
from peer.readers.decoding import Line, Text
from peer.readers.delimited import Delimited
from peer.readers.dialect import find_delimiter, fold_quoted_lines, split_fields
from peer.readers.files import open_file, open_sheet
from peer.readers.headers import from_header
from peer.readers.id_columns import in_order, plain_ids
from peer.readers.numerals import looks_numeric, rough_value
from peer.readers.options import PLAIN
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import LINKS
from peer.readers.sheets import Row, Sheet
from peer.text import Say

_MOST_ROWS = 2 * 10**6  # so that a peer's part of the outline fits a frame
_ITEM_HEADING = re.compile(r"(item|movie|film|product|book)[ _-]?(id|s)?|id", re.IGNORECASE)
_PEER_HEADING = re.compile(r"(peer|owner|holder)[ _-]?(id)?", re.IGNORECASE)


def read_topology(path: Path, say: Say) -> dict[int, tuple[int, ...]]:
    """Links go both ways. A peer with none is listed as linked to itself."""
    pairs = read_pairs(path, LINKS, say)
    linked: dict[int, set[int]] = {}
    for row, ends in enumerate(zip(pairs.first.tolist(), pairs.second.tolist(), strict=True)):
        names = pairs.firsts[ends[0]], pairs.seconds[ends[1]]
        if wrong := [name for name in names if parse_peer(name) is None]:
            raise InputError(
                f"{pairs.where(row)}: {wrong[0][:40]!r} is not a peer's id. Number peers from 1."
            )
        a, b = map(int, names)
        linked.setdefault(a, set()).add(b)
        linked.setdefault(b, set()).add(a)
    if not linked:
        raise InputError(f"{path} has no links. List a pair of peer ids on each line.")
    return {peer: tuple(sorted(others - {peer})) for peer, others in sorted(linked.items())}


def read_owners(path: Path, *, rows: bool) -> dict[str, int]:
    """Each id's peer. The ids of `rows` are numbers, and may be runs such as 1-6."""
    sheet = open_sheet(path, PLAIN)
    top, first = from_header(sheet)[0]
    sheet.check_comments(top)
    body = [Row(top, first), *(row for row in sheet.rows() if row.line.number > top.number)]
    named = [k for k, name in enumerate(first) if _PEER_HEADING.fullmatch(name)]
    if named or not any(map(looks_numeric, first)):
        body = body[1:]
    of_peer = named[0] if named else 1
    of_id = 0 if of_peer else 1
    for line, fields in body:
        if len(fields) <= max(of_id, of_peer) or not fields[of_id]:
            raise line.error("expected an id and the peer that holds it.")
        if len(fields) > 2 and not (named and of_peer < 2):
            raise line.error("found over two columns. Put the id and `peer` first, under a header.")
    if not body:
        raise InputError(f"{path} lists no ids. Each row needs an id and its peer.")
    owner: dict[str, int] = {}
    for (line, fields), name in zip(body, plain_ids([f[of_id] for _, f in body]), strict=True):
        sheet.check_letters(name, line.number)
        number = rough_value(fields[of_peer]) if looks_numeric(fields[of_peer]) else None
        whole = number is not None and number.is_integer() and "," not in fields[of_peer]
        if (peer := parse_peer(f"{number:.0f}") if whole else None) is None:
            raise line.error(f"{fields[of_peer][:40]!r} is not a peer's id. Number peers from 1.")
        for id_ in map(str, _run(name, line)) if rows else [name]:
            if id_ in owner:
                raise line.error(f"{id_[:40]!r} is listed twice. Give it to one peer.")
            owner[id_] = peer
    return owner


def read_items(path: Path, say: Say) -> list[str]:
    """The column that a header names, or else the first. Spaces never separate columns."""
    source = open_file(path, PLAIN)
    if isinstance(source, Text):
        source = Delimited(source, PLAIN, _item_delimiter(source))
    if not isinstance(source, Sheet):
        raise InputError(f"{path} is an array, and not a list of items. Put an id on each line.")
    rows, column = list(source.rows()), 0
    for skip, (line, names) in enumerate(rows[:4], start=1):
        headings = [k for k, name in enumerate(names) if _ITEM_HEADING.fullmatch(name)]
        if headings or source.has_header:
            say(f"{path}: took {line.place} for the header")
            column = max(headings, key=lambda k: names[k].lower().endswith("id"), default=0)
            rows = rows[skip:]
            break
    for row in rows:
        if not row.cell(column):
            raise row.line.error("the id is missing. Fill it in, or remove the row.")
        source.check_letters(row.cell(column), row.line.number)
    ids = [row.cell(column) for row in rows]
    if not ids:
        raise InputError(f"{path} lists no items. Put an item's id on each line.")
    return in_order(plain_ids(list(dict.fromkeys(ids))))


def _item_delimiter(text: Text) -> str:
    """That of the header, or else of the first line. One column is cut at what no text has."""
    fold_quoted_lines(text)
    cuts = [(line, find_delimiter(line) or "\0") for line in islice(text.lines(), 4)]
    headers = (
        cut for line, cut in cuts if any(map(_ITEM_HEADING.fullmatch, split_fields(line, cut)))
    )
    return next(headers, cuts[0][1] if cuts else "\0")


def _run(name: str, line: Line) -> range:
    if not (run := parse_run(name, dash=" ?[-–] ?")):
        raise line.error(f"{name[:40]!r} is not a row, or a run of rows such as 1-6.")
    if run[-1] > _MOST_ROWS:
        raise line.error(f"row {run[-1]:,} is past the limit of {_MOST_ROWS:,} rows.")
    return run
