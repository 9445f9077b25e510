"""The keys that an operator has pinned, so that the bootstrap cannot pass off others."""

import re
from pathlib import Path

from peer.errors import InputError
from peer.ids import parse_member
from peer.store import storage


def roster_line(id_: int, key: str) -> str:
    return f'{id_ or "dealer"} = "{key}"'


def read_roster(path: Path) -> dict[int, str] | None:
    """Each id's fingerprint, or None if nothing is pinned."""
    # A link to nowhere was meant as a roster, and must not pass for none.
    if not (path.exists() or path.is_symlink()):
        return None
    roster = {}
    for name, key in storage.load_table(path).items():
        if (id_ := parse_member(name)) is None:
            raise InputError(f"{path}: {name[:40]!r} is not a peer's id, or `dealer`. Correct it.")
        if not (isinstance(key, str) and re.fullmatch(r"[0-9a-fA-F]{64}", key.strip())):
            raise InputError(
                f"{path}: the key of {name} is not 64 hexadecimal digits in quotes. "
                "Copy the line again from its operator."
            )
        roster[id_] = key.strip().lower()
    return roster
