"""The organiser's public files: the topology, who holds what, and a catalogue."""

import re
from pathlib import Path

from peer.errors import InputError
from peer.ids import parse_peer, parse_run
from peer.readers.pairs import in_order, read_and_remark
from peer.readers.tables import Sheet, find_delimiter, plain_ids, split_fields
from peer.readers.text import Line, lines, looks_numeric, read_text
from peer.text import Say

_MOST_ROWS = 2 * 10**6  # so that a peer's part of the outline fits a frame
_ITEM_HEADING = re.compile(r"(item|movie|film|product|book)[ _-]?(id|s)?|id", re.IGNORECASE)
_PEER_HEADING = re.compile(r"(peer|owner|holder)[ _-]?(id)?", re.IGNORECASE)


def read_topology(path: Path, say: Say) -> dict[int, tuple[int, ...]]:
    """Links go both ways. A peer with none is listed as linked to itself."""
    pairs = read_and_remark(path, say, graph=True)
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
    sheet = Sheet.read(path)
    first, body = sheet.rows[0][1], sheet.rows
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
        if parse_peer(str(peer := line.integer(fields[of_peer]))) is None:
            raise line.error(f"{peer} is not a peer's id. Number peers from 1.")
        for id_ in map(str, _run(name, line)) if rows else [name]:
            if id_ in owner:
                raise line.error(f"{id_[:40]!r} is listed twice. Give it to one peer.")
            owner[id_] = peer
    return owner


def read_items(path: Path, say: Say) -> list[str]:
    """The column that a header names, or else the first. Spaces never separate columns."""
    found = list(lines(read_text(path, has_names=True), path))
    column, delimiter = 0, find_delimiter(found[0]) if found else None
    for skip, line in enumerate(found[:4], start=1):
        names = split_fields(line, (its := find_delimiter(line)) or "\0")
        if headings := [k for k, name in enumerate(names) if _ITEM_HEADING.fullmatch(name)]:
            say(f"{path}: took line {line.number} for the header")
            column = max(headings, key=lambda k: names[k].lower().endswith("id"))
            found, delimiter = found[skip:], its
            break
    ids = []
    for line in found:
        fields = split_fields(line, delimiter or "\0")
        if len(fields) <= column or not fields[column]:
            raise line.error("the id is missing. Fill it in, or remove the row.")
        ids.append(fields[column])
    if not ids:
        raise InputError(f"{path} lists no items. Put an item's id on each line.")
    return in_order(plain_ids(list(dict.fromkeys(ids))))


def _run(name: str, line: Line) -> range:
    if not (run := parse_run(name, dash=" ?[-–] ?")):
        raise line.error(f"{name[:40]!r} is not a row, or a run of rows such as 1-6.")
    if run[-1] > _MOST_ROWS:
        raise line.error(f"row {run[-1]:,} is past the limit of {_MOST_ROWS:,} rows.")
    return run
