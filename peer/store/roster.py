"""The keys that an operator has pinned, so that the bootstrap cannot pass off others."""

import re
from pathlib import Path

from peer.errors import InputError
from peer.ids import parse_member
from peer.net.question import ANALYST_NAME, Roster
from peer.store import storage


def roster_line(id_: int, key: str) -> str:
    return f'{id_ or "dealer"} = "{key}"'


def read_pins(path: Path) -> Roster | None:
    # A link to nowhere was meant as a roster, and must not pass for none.
    if not (path.exists() or path.is_symlink()):
        return None
    table, keys = storage.load_table(path), {}
    analysts = table.pop("analysts") if isinstance(table.get("analysts"), dict) else {}
    for name, key in table.items():
        if (id_ := parse_member(name)) is None:
            raise InputError(f"{path}: {name[:40]!r} is not a peer's id, or `dealer`. Correct it.")
        keys[id_] = _checked(path, name, key)
    for name in analysts:
        if not re.fullmatch(ANALYST_NAME, name):
            raise InputError(f"{path}: {name[:40]!r}, under [analysts], is no analyst's name.")
    return Roster(keys=keys, analysts={n: _checked(path, n, key) for n, key in analysts.items()})


def write_pins(path: Path, roster: Roster, code: str) -> None:
    lines = [f"# Pinned with the code {code}", f"format = {storage.FORMAT}"]
    lines += [roster_line(*item) for item in sorted(roster.keys.items())]
    lines += ["", "[analysts]"] * bool(roster.analysts)
    lines += [f'{name} = "{key}"' for name, key in sorted(roster.analysts.items())]
    storage.write(path, "\n".join(lines) + "\n")


def _checked(path: Path, name: str, key: object) -> str:
    if not (isinstance(key, str) and re.fullmatch(r"[0-9a-fA-F]{64}", key.strip())):
        raise InputError(
            f"{path}: the key of {name} is not 64 hexadecimal digits in quotes. "
            "Copy the line again from its operator."
        )
    return key.strip().lower()
