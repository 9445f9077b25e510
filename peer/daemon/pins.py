"""The settings that a peer's folder was made with, and how a job departs from them."""

from peer.job_settings import flag
from peer.jobs.base import Job
from peer.net.settings import Settings

# These change neither the result nor what is disclosed. The policy holds thresholds to a floor.
_FREE = frozenset({"job", "timeout", "relay", "max_rounds", "thresholds"})


def to_pin(settings: Settings) -> Settings:
    return settings.model_copy(update={name: getattr(Settings(), name) for name in _FREE - {"job"}})


def spelt_out(job: Job, settings: Settings) -> str:
    values = _values(job, settings)
    return ", ".join(f"{flag(name)} {_shown(v)}" for name, v in values.items() if v is not None)


def departures(job: Job, pinned: Settings, asked: Settings) -> list[str]:
    ours, theirs = _values(job, pinned), _values(job, asked)
    return [
        f"{flag(name)} is {_shown(theirs[name])}, not {_shown(value)}"
        for name, value in ours.items()
        if theirs[name] != value
    ]


def _values(job: Job, settings: Settings) -> dict[str, object]:
    names = (name for name in Settings.model_fields if job.uses(name) and name not in _FREE)
    values = job.options.of(settings).model_dump() | {
        name: getattr(settings, name) for name in names
    }
    if settings.start == ("masked" if settings.private and not settings.rounds else "zero"):
        values["start"] = None  # its default, spelt out
    if job.sealing:
        values[job.sealing.option] = job.sealing.asked(settings)
    return values


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "unset" if value is None else str(value)
