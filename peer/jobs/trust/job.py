"""How `trust` is run, and what it discloses."""

from typing import Self

from pydantic import Field

from peer.jobs.base import ANY_SCHEME, ITERATION, STATIONARY, Limits
from peer.jobs.iterating import IteratingJob, sizes
from peer.jobs.openings import (
    EVERYONE,
    FLAGS,
    NEIGHBOURS,
    PEERS,
    RESIDUALS,
    Opening,
    own_result,
    own_sums,
)
from peer.jobs.trust.inputs import OwnRatings, TrustDescription, TrustInput
from peer.jobs.trust.options import SEALING, TrustOptions
from peer.jobs.trust.part import Accounts, adds_noise, contraction
from peer.jobs.trust.sealed import limits
from peer.methods.fading import SLOWEST_FADE
from peer.net.settings import Settings

_LOW_DAMPING = 0.1


class TrustLimits(Limits):
    # Sums that differ in one sender tell of its weights, which here are the secret.
    async_trust: bool = False
    min_damping: float = Field(_LOW_DAMPING, ge=0)

    @classmethod
    def admitting(cls, settings: Settings, *, local: bool) -> Self:
        damping = TrustOptions.of(settings).damping or _LOW_DAMPING
        return cls(async_trust=settings.mode == "async", min_damping=min(damping, _LOW_DAMPING))

    def objection(self, settings: Settings) -> str | None:
        if settings.mode == "async" and not self.async_trust:
            return "trust with --mode async needs async_trust = true"
        if 0 < (damping := TrustOptions.of(settings).damping) < self.min_damping:
            return f"--damping {damping:g} is below its min_damping of {self.min_damping:g}"
        return None


class Trust(IteratingJob):
    whole_input = TrustInput
    description = TrustDescription
    own_input = OwnRatings
    load = Accounts.load
    options = TrustOptions
    limits = TrustLimits
    sealing = SEALING
    methods = ("sealed", "jacobi")
    takes = ANY_SCHEME | ITERATION | STATIONARY | {"method"}
    public_ids = senders_know_terms = True

    def conflict(self, settings: Settings) -> str | None:
        problem = super().conflict(settings)
        if self.is_sealed(settings) and not problem:
            return limits(settings).objection(settings.max_rounds)
        return problem

    def opens(self, settings: Settings) -> list[Opening]:
        if self.is_sealed(settings):
            return [
                *sizes("accounts", "ratings"),
                Opening("pretrusted", EVERYONE, "that some account is pretrusted"),
                own_result("its accounts' scores, to the tolerance"),
            ]
        noisy = adds_noise(settings)
        return [
            Opening("pretrusted", PEERS, "how many accounts are pretrusted"),
            Opening("norms", PEERS, "the norm of the pretrust, which follows from that"),
            RESIDUALS,
            Opening("dangling", PEERS, "the total score of the accounts that trust no one"),
            FLAGS,
            Opening("columns", NEIGHBOURS, "which of their accounts its own have rated"),
            own_sums(f"each round's sums for its accounts{', with noise' * noisy}"),
            own_result("its accounts' scores"),
        ]

    def committee_reads(self) -> str:
        return "every rating's share, and who gave it to whom"

    def discloses_weights(self, settings: Settings) -> str:
        if self.is_sealed(settings):
            return (
                "Ratings stay sealed, and so does who rated whom, beyond what the organiser's own "
                "topology rules out. An account's score still gives its peer the sum of each "
                "rating's share of its rater's score."
            )
        return (
            "Ratings stay with their rater. An account's peer learns which peers rated it, and the "
            "sum of each rating's share of its rater's score. With one term, that shows whether "
            "the rating was positive."
        )

    def warnings(self, settings: Settings) -> list[str]:
        if settings.mode == "async":
            return [
                "with --mode async, an account's peer can tell its raters' peers apart: which of "
                "them trust it, and how their ratings of its accounts compare."
            ]
        damping = TrustOptions.of(settings).damping
        if 0 < damping < _LOW_DAMPING:
            return [
                f"at --damping {damping:g}, an account's score shows its raters' shares almost "
                "exactly, since theirs hardly differ."
            ]
        if adds_noise(settings) and contraction(damping, settings.omega) > SLOWEST_FADE:
            return [
                "this converges so slowly that the noise on the sums fades first. The later "
                "rounds then show a peer others' ratings. Lower --damping, or raise --omega."
            ]
        return []


JOB = Trust()
