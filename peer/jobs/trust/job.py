"""How `trust` is run, and what it discloses."""

from typing import Self

from peer.jobs.base import ANY_SCHEME, ITERATION, STATIONARY, Job, Limits
from peer.jobs.part import Part
from peer.jobs.trust.inputs import OwnRatings, TrustDescription, TrustInput
from peer.jobs.trust.part import Accounts, TrustOptions
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays


class TrustLimits(Limits):
    # Sums that differ in one sender tell of its weights, which here are the secret.
    async_trust: bool = False

    @classmethod
    def admitting(cls, settings: Settings) -> Self:
        return cls(async_trust=settings.mode == "async")

    def objection(self, settings: Settings) -> str | None:
        if settings.mode == "async" and not self.async_trust:
            return "trust with --mode async needs async_trust = true"
        return None


class Trust(Job):
    whole_input = TrustInput
    description = TrustDescription
    own_input = OwnRatings
    options = TrustOptions
    limits = TrustLimits
    takes = ANY_SCHEME | ITERATION | STATIONARY
    reserved = public_ids = senders_know_terms = True

    def load(self, peer: int, arrays: Arrays) -> Part:
        return Accounts.load(peer, arrays)

    def discloses_totals(self, settings: Settings) -> str:
        return (
            "how many accounts are pretrusted, each round's residual, and the total score of the "
            "accounts that trust no one"
        )

    def discloses_weights(self, settings: Settings) -> str:
        return (
            "Ratings stay with their rater. An account's peer learns which peers rated it, and the "
            "sum of each rating's share of its rater's score. With one term, that shows whether "
            "the rating was positive."
        )

    def warnings(self, settings: Settings) -> list[str]:
        if settings.mode != "async":
            return []
        return [
            "with --mode async, an account's peer can tell its raters' peers apart: which of them "
            "trust it, and how their ratings of its accounts compare."
        ]


JOB = Trust()
