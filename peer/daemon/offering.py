"""A member's tables: registering one, and what the network is told of them."""

from collections.abc import Collection, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, NoReturn
from unicodedata import normalize

import trio

from peer import text
from peer.daemon.config import TableConfig, read_config
from peer.errors import InputError
from peer.logs import log
from peer.net.link import Link
from peer.net.messages import Offer
from peer.net.question import Tables
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.options import Reading
from peer.readers.people import identifies
from peer.readers.typed_frames import Frame
from peer.store.migrations.folders import kept_tables
from peer.store.peer_folder import PeerFolder
from peer.store.record import now
from peer.store.registered import Examined, Registered, checked_name
from peer.text import Say

_TICK = 0.25
_LONGEST_HEADING = 1000


def table_config(folder: PeerFolder) -> TableConfig:
    if not isinstance(config := read_config(folder), TableConfig):
        raise InputError(
            f"{folder.path} belongs to a fixed network, which has no tables by name. "
            "To replace its data, run `peer init` again."
        )
    return config


def examine(
    name: str,
    source: Path,
    wanted: Sequence[str],
    how: Reading,
    say: Say,
    *,
    listed: bool = True,
    allowed: Collection[str] | None = None,
) -> Examined:
    """Read all of it now, so that its faults are told to its operator and not to an analyst.

    `allowed` are the policy's columns, if it has a list.
    """
    checked_name(name)
    if source.exists() and not source.is_file():
        raise InputError(f"{source} is not a plain file. Save the table in one.")
    columns, doubts = Columns.of(open_sheet(source, how)), list[str]()
    names = _to_offer(columns, wanted, allowed, say)
    frame = Frame.read(columns, names, say, doubts.append)
    del columns  # it holds the whole file
    for warning in doubts:
        say(warning)
    warnings = tuple(warning.removeprefix("warning: ") for warning in doubts)
    return packed(
        frame, str(source.absolute()), chosen=bool(wanted), listed=listed, warnings=warnings
    )


def examine_for(
    folder: PeerFolder,
    name: str,
    source: Path,
    wanted: Sequence[str],
    how: Reading,
    say: Say,
    *,
    unlisted: bool = False,
) -> Examined:
    """New rows must not widen what the folder offered, so an earlier choice holds."""
    earlier = folder.tables.get(name)
    if not wanted and earlier and earlier.chosen and not (wanted := list(earlier.columns)):
        raise InputError(f"no chosen column of the table {name} is left. Give --columns.")
    listed = not unlisted and (earlier is None or earlier.listed)
    allowed = table_config(folder).policy.columns if folder.config_file.exists() else None
    return examine(name, source, wanted, how, say, listed=listed, allowed=allowed)


def packed(frame: Frame, source: str, **more: Any) -> Examined:
    from peer.store.typed_columns import pack_columns

    digest, kinds = sha256(content := pack_columns(frame)).hexdigest(), dict(frame.kinds)
    about = Registered(
        source=source, added=now(), digest=digest, rows=len(frame), columns=kinds, **more
    )
    return Examined(about, content)


def remove_table(folder: PeerFolder, name: str) -> None:
    """With any copy that an upgrade kept."""
    table_config(folder)
    folder.tables.remove(name)
    for copy in kept_tables(folder, name):
        copy.unlink()


def _to_offer(
    columns: Columns, wanted: Sequence[str], allowed: Collection[str] | None, say: Say
) -> list[str]:
    source, names = columns.sheet.origin.path, [normalize("NFC", name) for name in wanted]
    if people := [*filter(identifies, names)]:
        raise InputError(
            f"names and ids are never offered, so drop {_quoted(people)} from --columns. "
            f"If such a column holds something else, rename it in {source}."
        )
    names = names or _usable(columns, say)
    if people := [*filter(identifies, names)]:
        say(f"warning: {source}: left out {_quoted(people)}, since names and ids are never offered")
    names = [name for name in names if name not in people]
    if barred := [name for name in names if allowed is not None and name not in allowed]:
        say(f"warning: {source}: left out {_quoted(barred)}, which the policy's columns lack")
    if not (names := [name for name in names if name not in barred]):
        way_out = "List some under `columns` in the policy" if barred else "Give another table"
        raise InputError(f"{source} has no column that may be offered. {way_out}.")
    return names


def _usable(columns: Columns, say: Say) -> list[str]:
    source = columns.sheet.origin.path
    names = [normalize("NFC", name) for name in columns.names[columns.has_row_names :]]
    usable = [name for name in names if 0 < len(name) <= _LONGEST_HEADING and names.count(name) < 2]
    if not usable:
        raise InputError(f"{source} has no column with a name of its own. Give it a header.")
    if left := {*names} - {*usable, ""}:
        say(f"warning: {source}: left out {min(left)[:40]!r}, which names several columns")
    for name in usable:
        columns.sheet.check_letters(name, columns.body.top.number)
    return usable


def _quoted(names: Sequence[str]) -> str:
    return text.listed([repr(name[:40]) for name in names])


def offered(folder: PeerFolder) -> Tables:
    allowed = table_config(folder).policy.columns
    return {
        name: {
            column: kind
            for column, kind in table.columns.items()
            if allowed is None or column in allowed
        }
        for name, table in folder.tables.all(
            lambda why: log.error("cannot list a table", reason=why)
        ).items()
        if table.listed
    }


async def keep_offering(folder: PeerFolder, control: Link) -> NoReturn:
    """`peer data` and an editor change the folder while the daemon runs."""
    seen = None
    while True:
        if (now_ := stamps(folder)) != seen:
            seen = now_
            try:
                control.send(Offer(tables=offered(folder)))
            except InputError as error:
                log.error("cannot list its tables", reason=str(error))
                control.send(Offer(tables={}))
        await trio.sleep(_TICK)


def stamps(folder: PeerFolder) -> list[tuple[int, int] | None]:
    """They change with any of the files that decide what it answers."""

    def stamp(file: Path) -> tuple[int, int] | None:
        try:
            return (found := file.stat()).st_ino, found.st_ctime_ns
        except OSError:
            return None

    return [
        *map(
            stamp,
            (folder.config_file, folder.roster_file, *sorted(folder.tables.path.glob("*.json"))),
        )
    ]
