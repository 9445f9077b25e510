"""The organiser's public files: the topology, who holds what, and a catalogue."""

import re
from collections.abc import Callable
from pathlib import Path

from peer.errors import InputError
from peer.files.pairs import in_order, read_pairs
from peer.files.tables import find_delimiter, plain_ids, read_values, split_fields
from peer.files.text import lines, read_text

_ID = r"[1-9][0-9]{0,8}"
_MOST_ROWS = 2 * 10**6  # so that a peer's part of the outline fits a frame
_ITEM_HEADING = re.compile(r"(item|movie|film|product|book)?[ _-]?(id)?|items|name|title", re.I)


def read_topology(path: Path, say: Callable[[str], None]) -> dict[int, tuple[int, ...]]:
    """Links go both ways. A peer with none is listed as linked to itself."""
    pairs = read_pairs(path, graph=True)
    for note in pairs.notes:
        say(note)
    linked: dict[int, set[int]] = {}
    for row, ends in enumerate(zip(pairs.first.tolist(), pairs.second.tolist(), strict=True)):
        names = pairs.firsts[ends[0]], pairs.seconds[ends[1]]
        if wrong := [name for name in names if not re.fullmatch(_ID, name)]:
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
    names, values = read_values(path)
    if values.shape[1] != 1:
        raise InputError(f"{path} has {values.shape[1] + 1} columns. Give just an id and a peer.")
    owner: dict[str, int] = {}
    for name, peer in zip(names, values[:, 0].tolist(), strict=True):
        if not (peer.is_integer() and 1 <= peer < 10**9):
            raise InputError(f"{path}: the peer of {name[:40]!r} is not an id. Number them from 1.")
        for id_ in map(str, _run(name, path)) if rows else [name]:
            if id_ in owner:
                raise InputError(f"{path} lists row {id_} twice. Give it to one peer.")
            owner[id_] = int(peer)
    return owner


def read_items(path: Path, say: Callable[[str], None]) -> list[str]:
    """The first column, below any header. Later ones, such as titles, are ignored."""
    text = read_text(path, has_names=True)
    found = list(lines(text, path))
    # A comma is a delimiter only if every line has one, and a space never is.
    marks = {find_delimiter(line) for line in found}
    delimiter = None if None in marks else find_delimiter(found[0]) if found else None
    names = [next(iter(split_fields(line, delimiter or "\0")), "") for line in found]
    if names and _ITEM_HEADING.fullmatch(names[0]):
        say(f"{path}: took line {found[0].number} for a header")
        del names[0], found[0]
    if not names:
        raise InputError(f"{path} lists no items. Put an item's id on each line.")
    if "" in names:
        raise found[names.index("")].error("the id is missing. Fill it in, or remove the row.")
    return in_order(plain_ids(list(dict.fromkeys(names))))


def _run(name: str, path: Path) -> range:
    match = re.fullmatch(rf"({_ID})(?: ?[-–] ?({_ID}))?", name)
    run = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not run:
        raise InputError(f"{path}: {name[:40]!r} is not a row, or a run of rows such as 1-6.")
    if run[-1] > _MOST_ROWS:
        raise InputError(f"{path}: row {run[-1]:,} is past the limit of {_MOST_ROWS:,} rows.")
    return run
