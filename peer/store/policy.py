"""What a peer's operator lets it run. It lives in peer.toml, where the bootstrap cannot reach."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field

from peer.net.model import Model, Name
from peer.net.settings import PRIVATE_SCHEMES, Positive, SchemeName, Settings


class CustomJob(Model):
    """A job of the operator's own. Paths are relative to the peer's folder."""

    file: str
    function: str
    data: str | None = None


class Policy(Model):
    jobs: tuple[Name, ...] = ("solve", "lstsq", "sum", "product", "trust", "recommend")
    schemes: tuple[SchemeName, ...] = PRIVATE_SCHEMES
    require_verify: bool = False
    min_threshold: Positive = 2
    zero_start: bool = False
    crowded_committees: bool = False
    min_noise: float = Field(Settings().noise, ge=0)
    min_raters: Positive = Settings().min_raters
    async_trust: bool = False
    allow_missing: bool = False
    min_senders: Positive = Settings().min_senders
    custom: dict[Name, CustomJob] = Field(default_factory=dict)

    @classmethod
    def admitting(
        cls,
        settings: Settings,
        receivers: Iterable[int],
        custom: CustomJob | None = None,
        *,
        crowded: bool = False,
    ) -> Self:
        """The default policy, changed only as far as `settings` ask of a sender to `receivers`.

        A threshold that the user chose becomes the floor, so that no later job can lower it.
        """
        default = cls()
        chosen = "threshold" in settings.model_fields_set
        floor = settings.threshold if chosen else default.min_threshold
        return cls(
            jobs=() if custom else (settings.job,),
            custom={settings.job: custom} if custom else {},
            schemes=tuple(dict.fromkeys([*default.schemes, settings.scheme])),
            min_threshold=min([floor, *(settings.thresholds.get(r, floor) for r in receivers)]),
            require_verify=settings.verify,
            zero_start=settings.zero_start,
            crowded_committees=crowded or settings.committee == "all",
            min_noise=settings.noise,
            min_raters=settings.min_raters,
            async_trust=settings.async_trust,
            allow_missing=settings.allow_missing,
            min_senders=settings.min_senders,
        )

    def objection(self, settings: Settings) -> str | None:
        """Why the job may not run, as far as its public settings tell."""
        if settings.job not in (*self.jobs, *self.custom):
            return f"the job {settings.job} is not among its jobs"
        if settings.scheme not in self.schemes:
            return f"the scheme {settings.scheme} is not among its schemes"
        if self.require_verify and not settings.verify:
            return "it has require_verify = true, and the job lacks --verify"
        if settings.zero_start and not self.zero_start:
            return "a zero start, which --rounds implies, needs zero_start = true"
        if settings.async_trust and not self.async_trust:
            return "trust with --mode async needs async_trust = true"
        if settings.allow_missing and not self.allow_missing:
            return "--allow-missing needs allow_missing = true"
        if settings.scheme == "perturb" and settings.noise < self.min_noise:
            return f"the noise is below its min_noise of {self.min_noise:g}"
        if settings.job == "recommend" and settings.min_raters < self.min_raters:
            return (
                f"--min-raters {settings.min_raters} is below its min_raters of {self.min_raters}"
            )
        return None
