"""The settings that a peer's folder was made with, and how a job departs from them."""

from peer.jobs.base import Job
from peer.jobs.sealing import AUTO, SEALED, Choice
from peer.net.settings import Settings

# These change neither the result nor what is disclosed. The policy holds thresholds to a floor.
_FREE = frozenset({"job", "timeout", "relay", "max_rounds", "thresholds"})
_OF_EVERY_JOB = ("threshold", "committee")


def to_pin(settings: Settings) -> Settings:
    return settings.model_copy(update={name: getattr(Settings(), name) for name in _FREE - {"job"}})


def pinnable(job: Job) -> list[str]:
    """The flags that matter to this job."""
    return [_flag(name) for name in _names(job)]


def spelt_out(job: Job, settings: Settings) -> str:
    values = {name: _values(job, settings)[name] for name in _names(job)}
    return ", ".join(f"{_flag(name)} {_shown(v)}" for name, v in values.items() if v is not None)


def departures(
    job: Job, pinned: Settings, asked: Settings, choice: Choice, *, strict: bool
) -> list[str]:
    """Under `strict`, a pinned auto stands for the sealed path alone."""
    ours, theirs = _values(job, pinned), _values(job, asked)
    if sealing := job.sealing:
        taken = sealing.asked(choice.settings)
        if ours[sealing.option] == AUTO and (strict or taken == SEALED):
            ours[sealing.option] = SEALED
        if strict or taken == ours[sealing.option]:
            theirs[sealing.option] = taken
    found = []
    for name, value in ours.items():
        if theirs[name] != value:
            sealable = sealing and name == sealing.option and choice.obstacle
            why = f" (sealed cannot run: {choice.obstacle})" if sealable else ""
            found.append(f"{_flag(name)} is {_shown(theirs[name])}, not {_shown(value)}{why}")
    return found


def _names(job: Job) -> list[str]:
    shared = (name for name in Settings.model_fields if name in {*job.takes, *_OF_EVERY_JOB})
    return [name for name in (*job.options.model_fields, *shared) if name not in _FREE]


def _values(job: Job, settings: Settings) -> dict[str, object]:
    shared = {name: getattr(settings, name) for name in Settings.model_fields if name not in _FREE}
    if settings.start == ("masked" if settings.private and not settings.rounds else "zero"):
        shared["start"] = None  # its default, spelt out
    return shared | job.options.of(settings).model_dump()


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "unset" if value is None else str(value)
