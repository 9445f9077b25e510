"""Upgrading a folder in place, with a copy kept of each file. A crash may repeat any step."""

import contextlib
import itertools
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unicodedata import normalize

from pydantic import Field

from peer.errors import InputError, RefusedError
from peer.logs import log
from peer.net import envelopes
from peer.net.model import Fingerprint, Model
from peer.net.question import SignedQuestion
from peer.readers.decoding import read_text
from peer.store import locks, storage
from peer.store.bootstrap_folder import BootstrapFolder, JobRecord, unless_damaged
from peer.store.migrations.copied_tables import copies_of, migrate_tables
from peer.store.migrations.old_settings import (
    TAKEN,
    Table,
    fixed_policy,
    is_own,
    job_settings,
    member_policy,
    new_name,
    with_method,
)
from peer.store.peer_folder import PeerFolder
from peer.store.queue_folder import Filed, QueueFolder

_KEPT = "before-upgrade"


class _Missed(Model):
    questions: dict[Fingerprint, tuple[SignedQuestion, ...]] = Field(default_factory=dict)


def upgrade_peer(folder: PeerFolder) -> None:
    if copies_of(folder.tables.path):
        # Its daemon may be starting beside a command.
        with locks.in_turn(folder.config_file), _upgrading(folder.config_file):
            listed = storage.parse(folder.config_file).get("policy", {}).get("columns")
            allowed = None if listed is None else {normalize("NFC", name) for name in listed}
            migrate_tables(folder, partial(_keep, folder.path), allowed)
    _upgrade_config(folder)


def kept_tables(folder: PeerFolder, name: str = "*") -> list[Path]:
    """They have the columns that were never offered too."""
    return copies_of(folder.path / _KEPT / folder.tables.path.name, name)


def _upgrade_config(folder: PeerFolder) -> None:
    config = storage.parse(folder.config_file)
    if config.get("format", 1) != 1:
        return
    with _upgrading(folder.config_file):
        policy = config.setdefault("policy", {})
        own = policy.get("custom", {})
        renamed = {name: new_name(name) for name in own if name in TAKEN}
        if "network" in config:
            member_policy(policy, split=not folder.brief_file.exists())
        else:
            brief = _brief(folder, renamed)
            split = not folder.brief_file.exists() and "dealer" in config
            planned = brief["settings"] if brief else _planned(folder, policy)
            pinned: Table = config.get("settings") or planned
            config["settings"] = job_settings(pinned, own=pinned.get("job") in own)
            config["settings"].pop("thresholds", None)
            fixed_policy(policy, config["settings"], planned.get("thresholds", {}), split=split)
            _rename_input(folder, renamed)
        if own:
            policy["custom"] = {renamed.get(name, name): job for name, job in own.items()}
        _replace(folder.config_file, config | {"format": storage.SETTINGS_FORMAT})


def upgrade_organiser(folder: BootstrapFolder) -> None:
    """A job file that was written by hand has no `format`, and is its writer's to change."""
    job = storage.parse(folder.job_file) if folder.job_file.exists() else {}
    if job.get("format") != 1 or "job" not in job or folder.asks_questions:
        return
    with _upgrading(folder.job_file):
        outline = _sound(folder.outline_file)
        own = is_own(job) or (job["job"] in TAKEN and _names_own_job(folder, job["job"], outline))
        if own and outline and outline["job"] in TAKEN:
            _replace(folder.outline_file, outline | {"job": new_name(outline["job"])})
        # A job that was running goes on after the upgrade.
        record = _sound(folder.record_file) or {}
        if not own and record.get("state") == "running" and "settings" in record:
            _replace(folder.record_file, record | {"settings": with_method(record["settings"])})
        _replace(folder.job_file, job_settings(job, own=own) | {"format": storage.SETTINGS_FORMAT})


def upgrade_queue(folder: BootstrapFolder) -> None:
    """The latest question, and those that members have yet to hear of, join the queue as ended."""
    queue, missed = QueueFolder(folder.path), folder.path / "left-out.json"
    loss = "Members that were away will not hear of earlier questions that left them out."
    untold: dict[SignedQuestion, list[str]] = {}
    for key, asked in (unless_damaged(missed, _Missed, loss) or _Missed()).questions.items():
        for signed in asked:
            untold.setdefault(signed, []).append(key)
    latest = folder.record()
    if latest and latest.question:
        members = envelopes.read(latest.question).members.values()
        untold.setdefault(latest.question, []).extend(members)
    for signed, keys in untold.items():
        with contextlib.suppress(RefusedError):
            question = envelopes.read(signed)
            record = JobRecord(
                id=question.job,
                settings=question.settings,
                question=signed,
                submitted=question.asked,
                state="failed",
                error="it was asked before the upgrade, when no answer was stored. Ask it again.",
            )
            if latest and latest.question == signed and latest.state != "running":
                record = latest
            queue.save(Filed(record=record, untold=tuple(keys)))
            if record.report:
                queue.save_answers(record.id, {})
    for file in (missed, *[folder.record_file] * bool(latest and latest.question)):
        if file.exists():
            _keep(folder.path, file)
            file.unlink()


def _names_own_job(folder: BootstrapFolder, job: str, outline: Table | None) -> bool:
    """A job file does not say. An outline does, and so do a split's peers, if they lie beside."""
    if outline:
        return not outline["holds"]
    first = _sound(folder.path.resolve().parent / "peer-1/peer.toml") or {}
    return not {job, new_name(job)}.isdisjoint(first.get("policy", {}).get("custom", ()))


def _brief(folder: PeerFolder, renamed: dict[str, str]) -> Table | None:
    """`peer init` reads it again whenever the data is replaced."""
    if (brief := _sound(folder.brief_file)) is None:
        return None
    job, settings = brief["outline"]["job"], brief["settings"]
    now = brief | {
        "outline": brief["outline"] | {"job": renamed.get(job, job)},
        "settings": job_settings(settings, own=job in renamed or is_own(settings)),
    }
    if now != brief:
        _replace(folder.brief_file, now)
    return now


def _planned(folder: PeerFolder, policy: Table) -> Table:
    """The job of the split that it lies in, or else its own job with the default settings."""
    beside = BootstrapFolder(folder.path.resolve().parent / "bootstrap")
    with contextlib.suppress(InputError):
        invitation = folder.stored_invitation()
        bootstrap = invitation.bootstrap if invitation else folder.authority()
        if beside.organiser().bootstrap == bootstrap:
            return storage.parse(beside.job_file)
    return {"job": next(iter([*policy.get("jobs", ()), *policy.get("custom", ())]), "solve")}


def _rename_input(folder: PeerFolder, renamed: dict[str, str]) -> None:
    if renamed and folder.input_file.exists():
        job, arrays = folder.input()
        if job in renamed:
            _keep(folder.path, folder.input_file)
            folder.save_input(renamed[job], arrays, durable=True)


def _sound(file: Path) -> Table | None:
    """A damaged file is left for whoever needs it to report."""
    try:
        return storage.parse(file)
    except InputError:
        return None


def _replace(file: Path, table: Table) -> None:
    note = itertools.takewhile(lambda line: line.startswith("#"), read_text(file).splitlines(True))
    _keep(file.parent, file)
    ordered = {"format": table.get("format", 1)} | table
    storage.save_table(file, ordered, note="".join(note), secret=file.suffix == ".json")


def _keep(home: Path, file: Path) -> None:
    """The first copy stays, since a step that is repeated may find the file changed."""
    if not (copy := home / _KEPT / file.relative_to(home)).exists():
        for folder in (home / _KEPT, copy.parent):
            storage.make_folder(folder, within_ours=True)
        with storage.opened(file) as source:
            storage.write(copy, partial(shutil.copyfileobj, source), secret=True)
        log.warning("upgrading a file: see CHANGELOG.md", file=str(file), kept=str(copy))


@contextlib.contextmanager
def _upgrading(file: Path) -> Iterator[None]:
    try:
        yield
    except (TypeError, AttributeError, KeyError):
        raise InputError(
            f"{file} is from an earlier release, and cannot be upgraded: a setting there, or in "
            "the files beside it, is of the wrong kind. Correct it, or restore the folder."
        ) from None
