"""A job's settings, from what the user gave and any job file, checked against that job."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import ValidationError

from peer.crypto import paillier
from peer.errors import InputError, RefusedError
from peer.jobs.base import Job
from peer.jobs.guards import Guards
from peer.jobs.queries import Query, public_error
from peer.jobs.table import JOBS, job_named
from peer.net.model import describe
from peer.net.settings import Settings
from peer.store.storage import load_table

_FAULTS = {
    "thresholds": "should be a peer's id = its threshold. Other settings go above [thresholds]",
    "committee": "should be a whole number above 0, or all",
    "key_bits": f"should be a multiple of 256 from {paillier.SAFE_BITS} to 8192: less is unsafe",
}
# Other shared settings are passed over by a job with no use for them. These must not be.
_NEVER_IGNORED = ("allow_missing", "min_senders")
# Stored job files may spell these out, whatever their job.
_SPELT_OUT: dict[str, object] = {
    "ridge": None,
    "mean": False,
    "allow_missing": False,
    "min_senders": 2,
    "damping": 0.85,
    "model": "bell-koren",
    "min_raters": 5,
}


def make_settings(
    options: Mapping[str, object], file: Path | None = None, *, custom: bool = False
) -> Settings:
    """Options that are None take their value from `file`, or else the default."""
    given = {name: value for name, value in options.items() if value is not None}
    try:
        settings = _complete((load_table(file) if file else {}) | given, custom)
        if paillier.size_allowed(settings.key_bits):
            return settings
        name, fault = "key_bits", ""
    except ValueError as error:
        name, fault = _explain(error)
    fault = _FAULTS.get(name.partition(".")[0], fault)
    if name in given:
        raise InputError(f"--{name.replace('_', '-')} {fault}.")
    raise InputError(f"{file}: {name} {fault}." if name else f"{fault}.")


def make_query(job: Job, options: Mapping[str, object]) -> Query:
    """Options that are None were not given."""
    try:
        if job.query:
            return job.query.model_validate({k: v for k, v in options.items() if v is not None})
        asked = " or ".join(name for name, its in JOBS.items() if its.query)
        problem = f"a network of tables cannot run that job. Give --job {asked}, or one of your own"
    except ValidationError as error:
        name, fault = describe(error)
        if "not a known setting" in fault:
            theirs = [
                its
                for its, other in JOBS.items()
                if other.query and name in other.query.model_fields
            ]
            fault = (
                "is not for this job"
                + f". It is for {' or '.join(theirs)}: check --job" * bool(theirs)
            )
        problem = f"--{name.replace('_', '-')} {fault}" if name else fault
    raise public_error(f"{problem}.")


def make_guards(options: Mapping[str, object]) -> Guards:
    try:
        return Guards.model_validate(options)
    except ValidationError as error:
        name, fault = describe(error)
        raise InputError(f"--{name.replace('_', '-')} {fault}.") from None


def check_received(settings: Settings, *, custom: bool = False) -> None:
    """Raise RefusedError unless another party's settings suit their job, every option known."""
    try:
        _complete(dict(settings), custom)
    except ValueError as error:
        raise RefusedError(
            f"its settings are wrong: {' '.join(_explain(error)).strip()}."
        ) from None


def _complete(table: Mapping[str, object], custom: bool) -> Settings:
    """With all of the job's own options, and none of another's. Raises ValueError."""
    shared = {name: value for name, value in table.items() if name in Settings.model_fields}
    name = Settings.model_validate({"job": shared.get("job", Settings().job)}).job
    job = job_named(name, custom=custom)
    if custom and job_named(name).reserved:
        taken = ", ".join(its for its, other in JOBS.items() if other.reserved)
        raise ValueError(f"{name!r} cannot name a job. Use a function that is not called {taken}")
    if shared.get("mode") == "async" and "mode" not in job.takes:
        raise ValueError(
            f"--mode async cannot be used: it is for {' and '.join(_jobs_with('mode'))}, and each "
            f"sum of {name} needs every peer in step"
        )
    if shared.get("method") == "sealed" and not (job.sealing and job.sealing.option == "method"):
        raise ValueError(f"{name} has no --method sealed. Drop it")

    own = {}
    for option, value in table.items():
        if option in shared and option not in _NEVER_IGNORED:
            continue
        if not _has(job, option) and (others := _jobs_with(option)):
            if not _does_nothing(JOBS[others[0]], option, value):
                raise ValueError(
                    f"--{option.replace('_', '-')} is for the job {' or '.join(others)}, "
                    f"not {name}. Drop it"
                )
        elif option not in shared:
            own[option] = value
    options = job.options.model_validate(own).model_dump(exclude_none=True)
    settings = Settings.model_validate(shared | options)
    if conflict := job.conflict(settings):
        raise ValueError(conflict)
    return settings


def _has(job: Job, option: str) -> bool:
    return option in job.takes or option in job.options.model_fields


def _jobs_with(option: str) -> list[str]:
    return [name for name, job in JOBS.items() if _has(job, option)]


def _does_nothing(owner: Job, option: str, value: object) -> bool:
    """Whether it is what any job file may hold for that option, whatever its job."""
    model = Settings if option in Settings.model_fields else owner.options
    read = getattr(model.model_validate({option: value}), option)
    return option in _SPELT_OUT and read in (_SPELT_OUT[option], _SPELT_OUT[option] or 0)


def _explain(error: ValueError) -> tuple[str, str]:
    return describe(error) if isinstance(error, ValidationError) else ("", str(error))
