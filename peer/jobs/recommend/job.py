"""How `recommend` is run, and what it discloses."""

from collections.abc import Mapping
from typing import Any

from peer.jobs.base import ANY_SCHEME, Job
from peer.jobs.part import Part
from peer.jobs.recommend.inputs import OwnUsers, RecommendDescription, RecommendInput
from peer.jobs.recommend.options import RecommendLimits, RecommendOptions
from peer.jobs.recommend.part import Users
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays
from peer.text import count

_ITEM_STATISTICS = {
    "bell-koren": "An item's holder learns how many rated it, alone and with other items, and the "
    "sums of their products. Every peer learns those sums, shrunk, for pairs with enough raters. "
    "With few users, these can show one user's ratings, though not whose they are.",
    "weights": "An item's sums go only to its holder. But every peer gets all the weights, and "
    "from them can work out every pair's sum of products. With few users, these can show one "
    "user's ratings, though not whose they are.",
}


class Recommend(Job):
    whole_input = RecommendInput
    description = RecommendDescription
    own_input = OwnUsers
    options = RecommendOptions
    limits = RecommendLimits
    takes = ANY_SCHEME | {"tol", "max_rounds", "start"}
    reserved = senders_know_terms = True
    audit_notes = (
        "Every peer sends a term for every item, so these figures are the scheme's. They "
        "do not cover what the totals show of rarely rated items: see Weights.",
    )

    def load(self, peer: int, arrays: Arrays) -> Part:
        return Users.load(peer, arrays)

    def iterates(self, settings: Settings) -> bool:
        return RecommendOptions.of(settings).model == "weights"

    def discloses_totals(self, settings: Settings) -> str:
        return (
            "the number of ratings and their mean, the sum of squared residuals or each "
            "round's residual, and the number and RMSE of the test ratings"
        )

    def discloses_weights(self, settings: Settings) -> str:
        options = RecommendOptions.of(settings)
        return (
            "Ratings stay with their user. Every peer learns each item's baseline, which for an "
            "item with one rater gives that rating, and which items have "
            f"{options.min_raters} raters. " + _ITEM_STATISTICS[options.model]
        )

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        rmse = "" if report["rmse"] is None else f", RMSE {report['rmse']:.4f}"
        return [
            f"model {report['model']} over {report['modelled_items']:,} of "
            f"{count(report['items'], 'item')}{rmse}"
        ]


JOB = Recommend()
