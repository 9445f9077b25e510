"""Tables of format 1, which kept a copy of the operator's whole file, as format 2 has them."""

import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from hashlib import sha256
from itertools import chain, permutations
from pathlib import Path
from typing import Literal

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.logs import log
from peer.net.question import Kind
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.numerals import UnclearMark
from peer.readers.options import Reading
from peer.readers.people import identifies
from peer.readers.sheets import Categories, UnknownLetters
from peer.readers.typed_frames import Frame
from peer.store import storage
from peer.store.peer_folder import PeerFolder
from peer.store.registered import TABLES_FORMAT, Examined, Registered, digest_of

_DIGEST = "[0-9a-f]" * 16


class _Copied(Registered):
    """Its digest is that of the copy."""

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
    from peer.store.typed_columns import pack_columns

    old = storage.load_own(about, _Copied)
    if digest_of(copy := about.with_suffix(f".{old.digest[:16]}")) != old.digest:
        raise storage.damaged(copy)
    columns = Columns.of(open_sheet(copy, Reading(old.sheet, old.decimal)))
    offered = [n for n in old.columns if not identifies(n) and (allowed is None or n in allowed)]
    found = _readable(columns, {name: old.columns[name] for name in offered})
    kinds = {name: kind for name, kind in old.columns.items() if name in found}
    if left_out := [name for name in old.columns if name not in found]:
        why = "they are names or ids, barred by the policy, or could never be read"
        log.warning("left columns out of a table", table=about.stem, columns=left_out, reason=why)
    content = pack_columns(Frame(np.arange(old.rows) + 1, kinds, {n: found[n] for n in kinds}))
    same = old.model_dump(include={*Registered.model_fields})
    changed = {"digest": sha256(content).hexdigest(), "columns": kinds}
    return Examined(Registered.model_validate(same | changed), content)


def _readable(columns: Columns, kinds: Mapping[str, Kind]) -> dict[str, Floats | Categories]:
    """Each question read just its own columns, which may have disagreed with the others.

    A column's decimal mark may also have been settled only beside another.
    """
    numeric = [name for name, kind in kinds.items() if kind != "category"]
    found: dict[str, Floats | Categories] = {}
    for names in chain([[*kinds]], ([name] for name in kinds), permutations(numeric, 2)):
        if len(found) == len(kinds):
            break
        if names[0] not in found:
            with suppress(UnclearMark, UnknownLetters):
                found |= Frame.read_as(columns, {name: kinds[name] for name in names}).columns
    return found
