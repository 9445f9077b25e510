"""Bringing the folders of earlier releases up to today's formats.

The rest of the code reads only today's. What is known here of the jobs is as it stood in format 1,
and must not follow later changes. Each step may be repeated after a crash.
"""

import contextlib
import itertools
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from peer.errors import InputError
from peer.logs import log
from peer.readers.text import read_text
from peer.store import storage
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.peer_folder import PeerFolder

KEPT = "before-upgrade"

_Table: TypeAlias = dict[str, Any]

_ITERATION = {"tol", "max_rounds", "start", "scale", "key_bits"}
_STATIONARY = {"mode", "max_staleness", "omega", "rounds", "noise"}
# Format 1 spelt out every setting. Of these, a job passed over all but its own.
_USED = {
    "solve": {*_ITERATION, *_STATIONARY, "method"},
    "lstsq": {*_ITERATION, "method", "rounds", "ridge"},
    "sum": {"key_bits", "noise", "allow_missing", "min_senders", "mean"},
    "product": set(),
    "trust": {*_ITERATION, *_STATIONARY, "damping"},
    "recommend": {*_ITERATION, "ridge", "model", "min_raters"} - {"scale"},
    "beliefs": {*_ITERATION, "coupling"},
}
_USED_BY_OWN_JOBS = {"key_bits", "noise"}
# For the jobs with a sealed path: the setting that names the path, and one that rules it out.
_SEALING = {"lstsq": ("method", "rounds"), "recommend": ("model", "ridge")}
# Users' jobs could once have these names.
_TAKEN = ("beliefs", "describe", "glm", "pca", "cluster")


def upgrade_peer(folder: PeerFolder) -> None:
    config = storage.parse(folder.config_file)
    if config.get("format", 1) != 1:
        return
    with _upgrading(folder.config_file):
        policy = config.setdefault("policy", {})
        own = policy.get("custom", {})
        renamed = {name: _renamed(name) for name in own if name in _TAKEN}
        brief = _brief(folder, renamed)
        if "network" in config:
            _member_policy(policy, split=not folder.brief_file.exists())
        else:
            split = not folder.brief_file.exists() and "dealer" in config
            planned = brief["settings"] if brief else _planned(folder, policy)
            pinned: _Table = config.get("settings") or planned
            config["settings"] = _settings(pinned, own=pinned.get("job") in own)
            config["settings"].pop("thresholds", None)
            _fixed_policy(policy, config["settings"], planned.get("thresholds", {}), split=split)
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
        own = _is_own(job) or bool(outline and job["job"] == "beliefs" and not outline["holds"])
        if own and outline and outline["job"] in _TAKEN:
            _replace(folder.outline_file, outline | {"job": _renamed(outline["job"])})
        _replace(folder.job_file, _settings(job, own=own) | {"format": storage.SETTINGS_FORMAT})


def _settings(table: _Table, *, own: bool) -> _Table:
    """Without those that its job passed over. `own` says that the job is a user's."""
    job = table.get("job", "solve")
    used = _USED_BY_OWN_JOBS if own else _USED.get(job, _USED_BY_OWN_JOBS)
    if job == "recommend" and _is_first_release(table) and table.get("model") == "bell-koren":
        table = table | {"model": "auto"}  # it was the default, and so was not asked for
    if job in _SEALING:
        path, obstacle = _SEALING[job]
        plain = table.get("scheme", "shamir") == "shamir" and not table.get("verify")
        if plain and table.get(path, "auto") in ("auto", "sealed") and not table.get(obstacle):
            used = used - _ITERATION
    unused = set().union(*_USED.values()) - used
    kept = {name: value for name, value in table.items() if name not in {*unused, "format"}}
    return kept | ({"job": _renamed(job)} if own and job in _TAKEN else {})


def _is_first_release(settings: _Table) -> bool:
    """It gave every job the options of all."""
    return {"damping", "model"} <= settings.keys()


def _is_own(settings: _Table) -> bool:
    job = settings.get("job", "solve")
    return job not in _USED or (job in _TAKEN and _is_first_release(settings))


def _renamed(job: str) -> str:
    return f"my_{job}"


def _brief(folder: PeerFolder, renamed: dict[str, str]) -> _Table | None:
    """`peer init` reads it again whenever the data is replaced."""
    if (brief := _sound(folder.brief_file)) is None or brief["outline"].get("tables"):
        return None
    job, settings = brief["outline"]["job"], brief["settings"]
    now = brief | {
        "outline": brief["outline"] | {"job": renamed.get(job, job)},
        "settings": _settings(settings, own=job in renamed or _is_own(settings)),
    }
    if now != brief:
        _replace(folder.brief_file, now)
    return now


def _planned(folder: PeerFolder, policy: _Table) -> _Table:
    """The job of the split that it lies in, or else its own job with the default settings."""
    beside = BootstrapFolder(folder.path.parent / "bootstrap")
    with contextlib.suppress(InputError):
        invitation = folder.stored_invitation()
        if beside.organiser().bootstrap == (
            invitation.bootstrap if invitation else folder.authority()
        ):
            return storage.parse(beside.job_file)
    return {"job": next(iter([*policy.get("jobs", ()), *policy.get("custom", ())]), "solve")}


def _fixed_policy(policy: _Table, settings: _Table, thresholds: _Table, *, split: bool) -> None:
    """As a new folder's would be, wherever it has an old default."""
    if not policy.get("strict") and policy.get("min_threshold", 2) == 2:
        floor = 3 if settings.get("job") in _SEALING and not split else 2
        policy["min_threshold"] = max(
            min([settings.get("threshold", 3), *thresholds.values()]), floor
        )
    policy |= {"strict": True, "trust_bootstrap": split}


def _member_policy(policy: _Table, *, split: bool) -> None:
    """Old defaults become the new ones, and nothing that an operator narrowed is widened."""
    if policy.get("min_threshold", 2) == 2:
        policy["min_threshold"] = 3
    if policy.get("max_parameters", 0.33) == 0.33:
        policy["max_parameters"] = 0.1
    policy["min_cell"] = max(policy.get("min_cell", 5), policy.pop("min_moves", 1))
    policy["strict"] = not policy.pop("open_paths", False) or policy.get("strict", False)
    policy["approval"] = "always" if policy.get("approval") and "epsilon_budget" in policy else True
    policy["organiser_asks"] = split or "organiser" in policy.get("analysts", ())


def _rename_input(folder: PeerFolder, renamed: dict[str, str]) -> None:
    if renamed and folder.input_file.exists():
        job, arrays = folder.input()
        if job in renamed:
            _keep(folder.path, folder.input_file)
            folder.save_input(renamed[job], arrays, durable=True)


def _sound(file: Path) -> _Table | None:
    """A damaged file is left for whoever needs it to report."""
    try:
        return storage.parse(file)
    except InputError:
        return None


def _replace(file: Path, table: _Table) -> None:
    note = itertools.takewhile(lambda line: line.startswith("#"), read_text(file).splitlines(True))
    _keep(file.parent, file)
    ordered = {"format": table.get("format", 1)} | table
    storage.save_table(file, ordered, note="".join(note), secret=file.suffix == ".json")


def _keep(home: Path, file: Path) -> None:
    """The first copy stays, since a step that is repeated may find the file changed."""
    if not (copy := home / KEPT / file.relative_to(home)).exists():
        for folder in (home / KEPT, copy.parent):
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
