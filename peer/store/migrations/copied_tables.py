"""Tables of format 1, which kept a copy of the operator's whole file, as format 2 has them."""

import json
import re
from collections.abc import Callable, Collection
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

from peer.errors import InputError
from peer.logs import log
from peer.net.dictionary import Heading
from peer.net.model import Fingerprint, Model
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.options import Reading
from peer.store import storage
from peer.store.peer_folder import PeerFolder
from peer.store.registered import TABLES_FORMAT, Examined, Registered, Unchecked, digest_of

_DIGEST = "[0-9a-f]" * 16
# They could never be variables, so no dictionary will want them.
_PERSONAL = re.compile(
    r"(?i)((first|last|full|sur|patient)[ _]?)?name|name_(first|last)|ssn|mrn|e-?mail|phone|address"
)


class _Copied(Model):
    source: str
    added: str
    digest: Fingerprint  # of the copy
    rows: int
    columns: dict[Heading, str]
    chosen: bool = False
    listed: bool = True
    warnings: tuple[str, ...] = ()
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None


def copies_of(tables: Path, name: str = "*") -> list[Path]:
    return sorted(tables.glob(f"{name}.{_DIGEST}"))


def migrate_tables(
    folder: PeerFolder, keep: Callable[[Path], None], allowed: Collection[str] | None = None
) -> None:
    """`keep` is called with each file before that is changed or removed.

    `allowed` are the policy's columns, if it has a list.

    A table's copy goes last, so a crash leaves either format whole. A table that cannot be read
    stays as it is.
    """
    store = folder.tables
    for name in store.names():
        about, copies = store.path / f"{name}.json", copies_of(store.path, name)
        if not copies:
            continue
        try:
            table = None if _is_current(about) else _converted(about, allowed)
        except InputError as error:
            log.error("cannot migrate a table", table=name, reason=str(error))
            continue
        for file in [about, *copies] if table else copies:
            keep(file)
        if table:
            store.write(name, table)
        for file in copies:
            with storage.writing(file):
                file.unlink(missing_ok=True)


def _is_current(about: Path) -> bool:
    try:
        return bool(json.loads(storage.read(about))["format"] == TABLES_FORMAT)
    except (ValueError, TypeError, KeyError, RecursionError):
        return False


def _converted(about: Path, allowed: Collection[str] | None) -> Examined:
    from peer.store.typed_columns import pack_arrays

    old = storage.load_own(about, _Copied)
    if digest_of(copy := about.with_suffix(f".{old.digest[:16]}")) != old.digest:
        raise storage.damaged(copy)
    columns = Columns.of(open_sheet(copy, Reading(old.sheet, old.decimal)))
    names = [name for name in old.columns if allowed is None or name in allowed]
    names = [name for name in names if not _PERSONAL.fullmatch(name)]
    if barred := [name for name in old.columns if name not in names]:
        log.warning("left out names, or what the policy bars", table=about.stem, columns=barred)
    # Their types are for the dictionary to say, so 250.10 must stay as it is written.
    sheet, found = columns.sheet, dict[str, Any]()
    if names:
        _, arrays = sheet.cells(columns.body, [*map(columns.find, names)])
        found = dict(zip(names, arrays, strict=True))
    content = pack_arrays(found)
    table = Registered(
        **old.model_dump(exclude={"digest", "columns", "warnings", "sheet", "decimal"}),
        digest=sha256(content).hexdigest(),
        columns=dict.fromkeys(names, "unchecked"),
        unchecked=Unchecked(
            delimiter=sheet.delimiter, decimal=old.decimal, has_nulls=sheet.has_nulls
        ),
    )
    return Examined(table, content)
