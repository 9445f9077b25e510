"""What a peer's operator lets it run. It lives in peer.toml, where the bootstrap cannot reach."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

from pydantic import Field, create_model

from peer.jobs.base import Job
from peer.jobs.guards import Guards
from peer.jobs.table import JOBS, job_named
from peer.net.model import Model, Name
from peer.net.question import Heading, Question
from peer.net.settings import PRIVATE_SCHEMES, Positive, SchemeName, Settings
from peer.text import count


class CustomJob(Model):
    """A job of the operator's own. Paths are relative to the peer's folder."""

    file: str
    function: str
    data: str | None = None
    sheet: str | None = None
    columns: tuple[str, ...] | None = None


class _SharedLimits(Model):
    strict: bool = False
    jobs: tuple[Name, ...] = tuple(name for name, job in JOBS.items() if job.description)
    schemes: tuple[SchemeName, ...] = PRIVATE_SCHEMES
    require_verify: bool = False
    min_threshold: Positive = 2
    zero_start: bool = False
    crowded_committees: bool = False
    min_noise: float = Field(Settings().noise, ge=0)
    allow_missing: bool = False
    min_senders: Positive = Settings().min_senders


if TYPE_CHECKING:

    class _AllLimits(_SharedLimits): ...
else:
    _AllLimits = create_model(
        "_AllLimits",
        __base__=_SharedLimits,
        **{
            name: (field.annotation, field)
            for job in JOBS.values()
            for name, field in job.limits.model_fields.items()
        },
    )


class Policy(_AllLimits):
    """The limits on every job, and those that each job declares."""

    custom: dict[Name, CustomJob] = Field(default_factory=dict)

    def job(self, name: str) -> Job:
        """What this peer would run under that name."""
        return job_named(name, custom=name in self.custom)

    @classmethod
    def admitting(
        cls,
        settings: Settings,
        receivers: Iterable[int],
        custom: CustomJob | None = None,
        *,
        crowded: bool = False,
        strict: bool = False,
    ) -> Self:
        """The default policy, changed only as far as `settings` ask of a sender to `receivers`.

        A threshold that the user chose becomes the floor, so that no later job can lower it.
        """
        default, job = cls(), job_named(settings.job, custom=custom is not None)
        chosen = strict or "threshold" in settings.model_fields_set
        floor = settings.threshold if chosen else default.min_threshold
        return cls(
            strict=strict,
            jobs=() if custom else (settings.job,),
            custom={settings.job: custom} if custom else {},
            schemes=tuple(dict.fromkeys([*default.schemes, settings.scheme])),
            min_threshold=min([floor, *(settings.thresholds.get(r, floor) for r in receivers)]),
            require_verify=settings.verify,
            zero_start=job.starts_from_zero(settings),
            crowded_committees=crowded or settings.committee == "all",
            min_noise=settings.noise,
            allow_missing=settings.allow_missing,
            min_senders=settings.min_senders,
            **job.limits.admitting(settings).model_dump(),
        )

    def objection(self, settings: Settings) -> str | None:
        """Why the job may not run, as far as its public settings tell."""
        job = self.job(settings.job)
        if settings.job not in (*self.jobs, *self.custom):
            more = "" if settings.job in JOBS else f", and it has no [policy.custom.{settings.job}]"
            return f"the job {settings.job} is not among its jobs{more}"
        if settings.scheme not in self.schemes:
            return f"the scheme {settings.scheme} is not among its schemes"
        if self.require_verify and not settings.verify:
            return "it has require_verify = true, and the job lacks --verify"
        if job.starts_from_zero(settings) and not self.zero_start:
            return "a zero start, which --rounds implies, needs zero_start = true"
        if settings.allow_missing and not self.allow_missing:
            return "--allow-missing needs allow_missing = true"
        if settings.scheme == "perturb" and settings.noise < self.min_noise:
            return f"the noise is below its min_noise of {self.min_noise:g}"
        own = self.model_dump(include=set(job.limits.model_fields))
        return job.limits.model_validate(own).objection(settings)


class TablePolicy(Guards, Policy):
    """On a network of tables. Where a list is absent, all are allowed."""

    jobs: tuple[Name, ...] = tuple(name for name, job in JOBS.items() if job.query)
    min_peers: Positive = 3
    approval: bool = False
    open_paths: bool = False
    analysts: tuple[str, ...] | None = None
    columns: tuple[Heading, ...] | None = None
    epsilon_budget: float | None = Field(None, ge=0)
    require_epsilon: bool = False

    @property
    def guards(self) -> Guards:
        return Guards.model_validate(self.model_dump(include=set(Guards.model_fields)))

    def objection_to(self, question: Question) -> str | None:
        if self.analysts is not None and question.analyst not in self.analysts:
            return f"{question.analyst} is not among its analysts"
        if len(question.members) < self.min_peers:
            return (
                f"the question is for {count(len(question.members), 'member')}, and its min_peers "
                f"is {self.min_peers}"
            )
        return None
