"""A job's settings, from what the user gave and any job file, checked against that job."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from peer.catalogue import JOBS, job_named
from peer.crypto import paillier
from peer.errors import InputError, RefusedError
from peer.jobs.base import Job
from peer.jobs.queries import Query, public_error
from peer.net.model import describe
from peer.net.settings import Settings
from peer.stats.guards import ON_ONE_MACHINE, Guards
from peer.store.storage import SETTINGS_FORMAT, load_table
from peer.text import listed

_FAULTS = {
    "thresholds": "should be a peer's id = its threshold. Other settings go above [thresholds]",
    "committee": "should be a whole number above 0, or all",
    "key_bits": f"should be a multiple of 256 from {paillier.SAFE_BITS} to 8192: less is unsafe",
}


class _Unused(ValueError):
    def __init__(self, option: str, job: str) -> None:
        others = [name for name, other in JOBS.items() if other.uses(option)]
        super().__init__(f"is for {listed(others, 9)}, not {job}. Drop it")
        self.option = option


def flag(name: str) -> str:
    """An option's name, as the command line spells it."""
    return f"--{name.replace('_', '-')}"


def only_given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def make_settings(options: Mapping[str, object], file: Path | None = None) -> Settings:
    """Options that are None take their value from `file`, or else the default."""
    given = only_given(options)
    try:
        settings = _complete(_from_file(file, given.get("job")) | given)
        if "noise" in given and settings.exact:
            raise ValueError("--noise is added only by --scheme perturb. Drop it")
        if paillier.size_allowed(settings.key_bits):
            return settings
        name, fault = "key_bits", _FAULTS["key_bits"]
    except ValueError as error:
        name, fault = _explain(error)
    if name in given:
        raise InputError(f"{flag(name)} {fault}.")
    raise InputError(f"{file}: {name} {fault}." if name else f"{fault}.")


def _from_file(file: Path | None, job: object) -> dict[str, Any]:
    """A file for another job gives only what this one uses too."""
    table = load_table(file, SETTINGS_FORMAT) if file else {}
    if not isinstance(job, str) or table.get("job", job) == job:
        return table
    theirs, ours = job_named(str(table["job"])), job_named(job)
    return {
        name: value for name, value in table.items() if ours.uses(name) or not theirs.uses(name)
    }


def make_query(job: Job, options: Mapping[str, object]) -> Query:
    """Options that are None were not given."""
    queries = {name: other.query for name, other in JOBS.items() if other.query}
    try:
        if job.query:
            return job.query.model_validate(only_given(options))
        asked = " or ".join(queries)
        problem = f"a network of tables cannot run that job. Give --job {asked}, or one of your own"
    except ValidationError as error:
        name, fault = describe(error)
        if "not a known setting" in fault:
            theirs = " or ".join(n for n, query in queries.items() if name in query.model_fields)
            fault = "is not for this job" + f". It is for {theirs}: check --job" * bool(theirs)
        problem = f"{flag(name)} {fault}" if name else fault
    raise public_error(f"{problem}.")


def make_guards(options: Mapping[str, object]) -> Guards:
    try:
        return Guards.model_validate({**ON_ONE_MACHINE, **options})
    except ValidationError as error:
        name, fault = describe(error)
        raise InputError(f"{flag(name)} {fault}.") from None


def check_received(settings: Settings, *, to_run: bool = True) -> None:
    """Raise RefusedError unless another party's settings suit their job, every option known."""
    try:
        _complete(settings.model_dump(exclude_defaults=True), to_run=to_run)
    except ValueError as error:
        fault = " ".join(_explain(error)).strip()
        raise RefusedError(f"its settings are wrong: {fault}.") from None


def _complete(table: Mapping[str, object], *, to_run: bool = True) -> Settings:
    """With all of the job's own options, and none that it has no use for. Raises ValueError."""
    name = Settings.model_validate({"job": table.get("job", Settings().job)}).job
    job = job_named(name)
    for option in table:
        if not job.uses(option) and any(other.uses(option) for other in JOBS.values()):
            raise _Unused(option, name)
    shared = {option: value for option, value in table.items() if option in Settings.model_fields}
    if shared.get("method") == "sealed" and not job.sealing:
        raise ValueError(f"{name} has no --method sealed. Drop it")
    own = {option: value for option, value in table.items() if option not in shared}
    options = job.options.model_validate(own).model_dump(exclude_none=True)
    settings = Settings.model_validate(shared | options)
    if to_run and (conflict := job.conflict(settings)):
        raise ValueError(conflict)
    return settings


def _explain(error: ValueError) -> tuple[str, str]:
    """The setting at fault, if it is one, and the fault."""
    if not isinstance(error, ValidationError):
        return error.option if isinstance(error, _Unused) else "", str(error)
    name, fault = describe(error)
    return name, _FAULTS.get(name.partition(".")[0], fault)
