"""What a peer's operator lets it run. It lives in peer.toml, where the bootstrap cannot reach."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, create_model, field_validator

from peer.catalogue import ANALYSES, JOBS, job_named
from peer.jobs.base import Job, Limits
from peer.net.dictionary import Heading
from peer.net.model import Model, Name
from peer.net.question import ORGANISER, STUDY, Question
from peer.net.settings import PRIVATE_SCHEMES, Positive, SchemeName, Settings
from peer.stats.guards import ON_ONE_MACHINE, Guards
from peer.store import storage
from peer.text import count


class CustomJob(Model):
    """A job of the operator's own. Paths are relative to the peer's folder."""

    file: str
    function: str
    data: str | None = None
    sheet: str | None = None
    columns: tuple[str, ...] | None = None


class _SharedLimits(Model):
    strict: bool = True
    trust_bootstrap: bool = False
    jobs: tuple[Name, ...] = tuple(name for name in JOBS if name not in ANALYSES)
    schemes: tuple[SchemeName, ...] = PRIVATE_SCHEMES
    require_verify: bool = False
    min_threshold: Positive = Settings().threshold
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

    @field_validator("custom")
    @classmethod
    def _check_names(cls, custom: dict[str, CustomJob]) -> dict[str, CustomJob]:
        if taken := custom.keys() & {*JOBS, STUDY}:
            raise ValueError(f"names {min(taken)}, one of peersum's own jobs. Rename yours")
        return custom

    def too_low(self, threshold: int) -> str:
        return f"a threshold of {threshold} is below its min_threshold of {self.min_threshold}"

    def limits_of(self, job: Job) -> Limits:
        return job.limits.model_validate(self.model_dump(include=set(job.limits.model_fields)))

    @classmethod
    def admitting(
        cls,
        settings: Settings,
        receivers: Iterable[int],
        custom: CustomJob | None = None,
        *,
        crowded: bool = False,
        strict: bool = True,
        local: bool = False,
    ) -> Self:
        """For a split, whose maker had all the data.

        It is the default policy, changed only as far as `settings` ask of a sender to `receivers`.
        """
        default, job, floor = cls(), job_named(settings.job), settings.threshold
        return cls(
            strict=strict,
            trust_bootstrap=True,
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
            **job.limits.admitting(settings, local=local).model_dump(),
        )

    def objection(self, settings: Settings) -> str | None:
        """Why the job may not run, as far as its public settings tell."""
        job = job_named(settings.job)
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
        return self.limits_of(job).objection(settings)


class TablePolicy(Guards, Policy):
    """On a network of tables. Where a list is absent, all are allowed."""

    jobs: tuple[Name, ...] = tuple(name for name, job in JOBS.items() if job.query)
    min_peers: Positive = 3
    approval: bool | Literal["always"] = True  # with "always", within the budget too
    organiser_asks: bool = False
    analysts: tuple[str, ...] | None = None
    columns: tuple[Heading, ...] | None = None
    epsilon_budget: float | None = Field(None, ge=0)
    require_epsilon: bool = False
    one_operator: bool = False  # if all members say so: all digits, and no books

    @classmethod
    def of_one_operator(cls, changes: Mapping[str, object] | None = None) -> Self:
        """Where one person holds every table, and asks too."""
        asked = (job.limits.admitting(Settings(), local=True) for job in JOBS.values() if job.query)
        limits = {name: value for each in asked for name, value in each}
        entries = (
            limits
            | ON_ONE_MACHINE
            | {"approval": False, "one_operator": True}
            | dict(changes or {})
        )
        return storage.checked(Path("policy"), entries, cls)

    @property
    def guards(self) -> Guards:
        return Guards.model_validate(self.model_dump(include=set(Guards.model_fields)))

    def objection_to(self, question: Question) -> str | None:
        if question.analyst == ORGANISER and not self.organiser_asks:
            return (
                "the organiser is no analyst. Ask from the folder of one who was invited with "
                "`bootstrap invite --analyst`, or have it set organiser_asks = true"
            )
        if self.analysts is not None and question.analyst not in self.analysts:
            return f"{question.analyst} is not among its analysts"
        if len(question.members) < self.min_peers:
            return (
                f"the question is for {count(len(question.members), 'member')}, and its min_peers "
                f"is {self.min_peers}"
            )
        threshold, floor = question.settings.threshold, self.min_threshold
        if question.settings.private and threshold < min(floor, len(question.members) - 1):
            return self.too_low(threshold)
        each = (
            question.settings.model_copy(update={"job": p.job}) for p in question.planned.values()
        )
        return next(filter(None, map(self.objection, each)), None)
