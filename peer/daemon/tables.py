"""A member's tables: registering one, and what the network is told of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import trio

from peer.daemon.config import TableConfig, read_config
from peer.errors import InputError
from peer.logs import log
from peer.net.link import Link
from peer.net.messages import Offer
from peer.net.question import Tables
from peer.readers.files import open_sheet
from peer.readers.frames import numeric_kinds
from peer.readers.headers import Columns
from peer.readers.options import Reading
from peer.store.peer_folder import PeerFolder
from peer.store.record import now
from peer.store.tables import Registered, checked_name, digest_of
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
    name: str, source: Path, wanted: Sequence[str], how: Reading, say: Say, *, listed: bool = True
) -> Registered:
    """Read all of it now, so that its faults are told to its operator and not to an analyst."""
    checked_name(name)
    if source.exists() and not source.is_file():
        raise InputError(f"{source} is not a plain file. Save the table in one.")
    digest, columns = digest_of(source), Columns.of(open_sheet(source, how))
    names = columns.names[columns.has_row_names :]
    usable = [its for its in names if 0 < len(its) <= _LONGEST_HEADING and names.count(its) == 1]
    places = {its: columns.find(its) for its in wanted or usable}
    if not places:
        raise InputError(f"{source} has no column with a name of its own. Give it a header.")
    if not wanted and (left := {*names} - {*usable, ""}):
        say(f"warning: {source}: left out {min(left)[:40]!r}, which names several columns")
    rows = len(columns.sheet.read(columns.body, categories=[*places.values()][:1]).check_filled())
    doubts = columns.doubts(places.values())
    numeric = numeric_kinds(
        columns, [k for k in places.values() if not columns.is_category(k)], say, doubts
    )
    kinds = {heading: numeric.get(k, "category") for heading, k in places.items()}
    for warning in dict.fromkeys(doubts):
        say(warning)
    return Registered.model_validate(
        {
            "source": str(source.absolute()),
            "added": now(),
            "digest": digest,
            "rows": rows,
            "warnings": [its.removeprefix("warning: ") for its in dict.fromkeys(doubts)],
            "columns": kinds,
            "chosen": bool(wanted),
            "listed": listed,
            "sheet": how.sheet,
            "decimal": how.decimal,
        }
    )


def offered(folder: PeerFolder) -> Tables:
    allowed = table_config(folder).policy.columns
    return {
        name: {
            its: kind for its, kind in table.columns.items() if allowed is None or its in allowed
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
