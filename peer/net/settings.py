"""A job's public settings: the same for every peer, and known to the bootstrap."""

from typing import Annotated, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    model_validator,
)

from peer.net.model import SENDABLE, Model, Name, PeerId

SchemeName = Literal["shamir", "paillier", "mask", "perturb", "none"]
PRIVATE_SCHEMES: tuple[SchemeName, ...] = ("shamir", "paillier", "mask")
KRYLOV_METHODS = ("cg", "gmres", "cgls")

Positive = Annotated[int, Field(ge=1, lt=2**31)]

PRODUCTS_NEED = "products need --scheme shamir"
NO_VERIFIED_PRODUCTS = "--verify has no checks for products. Run them without it"

_DEEPEST = 32


class Settings(Model):
    """A job's own options travel as extra fields, which `jobs.settings` checks."""

    model_config = ConfigDict(extra="allow")

    job: Name = "solve"
    scheme: SchemeName = "shamir"
    method: Literal["auto", "jacobi", "gauss-seidel", "cg", "gmres", "cgls", "sealed"] = "auto"
    mode: Literal["sync", "async"] = "sync"
    max_staleness: int = Field(32, ge=1, le=10_000)
    relay: Literal["auto", "always"] = "auto"
    verify: bool = False
    threshold: Positive = 3
    thresholds: dict[PeerId, Positive] = Field(default_factory=dict)
    committee: Positive | Literal["all"] = 8
    tol: float = Field(1e-12, gt=0, lt=1)
    max_rounds: Positive = 20_000
    rounds: Positive | None = None
    start: Literal["masked", "zero"] | None = None
    omega: float = Field(1.0, gt=0, lt=2)
    scale: float | None = Field(None, gt=0, lt=1e150)
    key_bits: int = Field(2048, ge=512, le=8192, multiple_of=256)
    noise: float = Field(1e-3, gt=0, lt=1e140)
    allow_missing: bool = False
    min_senders: Positive = 2
    timeout: float = Field(60.0, ge=0.5, le=1e6)

    @model_validator(mode="after")
    def _check_extras(self) -> Self:
        """They are stored and passed on by parties that do not know the job."""
        for name, value in (self.model_extra or {}).items():
            if not _is_plain(value, _DEEPEST):
                raise ValueError(
                    f"{name[:40]} should hold only text, numbers of up to 64 bits, true or false, "
                    f"or lists and tables of those at most {_DEEPEST} deep"
                )
        return self

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        highest = max([self.threshold, *self.thresholds.values()])
        if self.committee != "all" and highest > self.committee:
            where = "--threshold" if highest == self.threshold else "it under [thresholds]"
            raise ValueError(
                f"a threshold of {highest} needs at least {highest} helpers, but the committee "
                f"has {self.committee}. Raise --committee or lower {where}"
            )
        if self.rounds is not None and self.start == "masked":
            raise ValueError(
                "--rounds runs from a zero start, since a fixed number of rounds would leave "
                "the mask in the answer. Drop --start masked, or use --max-rounds"
            )
        if self.method in KRYLOV_METHODS and (self.omega != 1 or not self.exact):
            raise ValueError(
                f"{self.method} takes no --omega, and cannot bear the noise of perturb. "
                "Use --method jacobi or gauss-seidel"
            )
        if self.verify and self.scheme not in ("shamir", "paillier"):
            raise ValueError(
                f"--verify has no checks for {self.scheme}. Use shamir or paillier, or --no-verify"
            )
        if self.mode == "async" and (reason := self._needs_barriers()):
            raise ValueError(f"--mode async cannot be used: {reason}")
        return self

    def _needs_barriers(self) -> str | None:
        if self.verify:
            return "--verify checks the sums of rounds that all peers take together"
        if self.scheme == "mask":
            return "masks cancel only when all senders are at one step. Use --scheme shamir"
        if self.method == "gauss-seidel":
            return "the colours of gauss-seidel take turns. Use --method jacobi"
        if self.method in KRYLOV_METHODS:
            return f"each step of {self.method} needs sums over all peers. Use --method jacobi"
        if self.rounds is not None:
            return "it has no common rounds for --rounds to count. Use --max-rounds"
        return None

    @property
    def beat(self) -> float:
        """The seconds between heartbeats."""
        return min(self.timeout / 10, 1.0)

    @property
    def exact(self) -> bool:
        return self.scheme != "perturb"

    @property
    def fixed_method(self) -> str | None:
        """The method, unless the peers are to choose it."""
        if self.method != "auto":
            return self.method
        # These settings have a meaning only for one known iteration.
        known = self.rounds or self.omega != 1 or not self.exact or self.mode == "async"
        return "jacobi" if known else None

    @property
    def private(self) -> bool:
        return self.scheme in PRIVATE_SCHEMES

    @property
    def masked_start(self) -> bool:
        if self.start is None:
            return self.private and self.rounds is None
        return self.start == "masked"


def _is_plain(value: object, depth: int) -> bool:
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        return depth > 0 and all(_is_plain(item, depth - 1) for item in value)
    if isinstance(value, int):
        return value in SENDABLE
    return isinstance(value, str | float | None)
