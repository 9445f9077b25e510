"""How `recommend` is run, and what it discloses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peer.jobs.base import ANY_SCHEME, GraphJob
from peer.jobs.openings import COMMITTEE, EVERYONE, FLAGS, PEERS, RESIDUALS, Opening, own_result
from peer.jobs.part import Part, Problem
from peer.jobs.recommend.baselines import counted
from peer.jobs.recommend.footprint import ADVICE, open_footprint, sealed_footprint
from peer.jobs.recommend.inputs import OwnUsers, RecommendDescription, RecommendInput
from peer.jobs.recommend.options import SEALING, RecommendLimits, RecommendOptions
from peer.jobs.recommend.part import NO_ITEMS, Users
from peer.jobs.recommend.ratings import Ratings
from peer.jobs.sealing import Choice
from peer.net.settings import Settings
from peer.text import count

_HOLDER = "an item's holder"
_ALWAYS = [
    Opening("ratings", EVERYONE, "the number of ratings"),
    Opening("mean", PEERS, "their mean"),
    Opening("rmse", EVERYONE, "the RMSE of the test ratings"),
    Opening("tested", PEERS, "the number of test ratings"),
    Opening("modelled_count", EVERYONE, "how many items have enough raters"),
    FLAGS,
    Opening("modelled", PEERS, "which items have enough raters"),
]
_EXACT_BASELINES = [
    Opening("raters", _HOLDER, "its number of raters"),
    Opening("item_sums", _HOLDER, "the sum of its residuals in each of ten sweeps"),
    Opening("baselines", PEERS, "every item's exact baseline after each sweep"),
    own_result("its users' predictions"),
]
_OPENS = {
    "sealed": [
        Opening("gain", EVERYONE, "the gain"),
        Opening("gain_totals", PEERS, "the two totals whose ratio is the gain"),
        Opening(
            "item_sums", _HOLDER, "if it has enough raters, their number and total, with noise"
        ),
        Opening("baselines", PEERS, "those items' baselines, with noise"),
        Opening("user_count", PEERS, "the number of users, and how many come before its own"),
        Opening("users", COMMITTEE, "how many users each peer has"),
        own_result("its users' scores for all those items, with noise"),
    ],
    "bell-koren": [
        *_EXACT_BASELINES,
        Opening("squares", PEERS, "the sum of squared residuals"),
        Opening("pair_sums", _HOLDER, "for each pair that it is in, the raters and their products"),
        Opening("pairs", PEERS, "the sum of products, shrunk, of each pair with enough raters"),
    ],
    "weights": [
        *_EXACT_BASELINES,
        RESIDUALS,
        Opening("products", _HOLDER, "the sums of its own iteration"),
        Opening("item_weights", PEERS, "every item's iterates and weights"),
    ],
}
_RARE = (
    "Every peer learns each item's baseline, which for an item with one rater gives that rating."
)
_FOLLOWS = {
    "sealed": "Nothing is opened of an item with too few raters, and no process can supply enough "
    "of them. Other items' totals have noise that is larger than a rating. So has each pair's "
    "sum of products, which a peer can estimate from its users' scores. A peer that knows many of "
    "someone's ratings can still tell from scores which other items that person liked.",
    "bell-koren": f"{_RARE} An item's holder learns how many rated it, alone and with other items, "
    "and the sums of their products. From those it can rebuild other users' ratings, user by user.",
    "weights": f"{_RARE} An item's sums go only to its holder. But every peer gets all the "
    "weights, and from them can work out every pair's sum of products, and so others' ratings.",
}
# With fewer, the sealed model's noise is as large as the differences between items.
_FEW_RATINGS = 100
_LONE_READERS = {"bell-koren": "any item's holder", "weights": "any peer"}


class Recommend(GraphJob):
    whole_input = RecommendInput
    description = RecommendDescription
    own_input = OwnUsers
    load = Users.load
    options = RecommendOptions
    limits = RecommendLimits
    sealing = SEALING
    takes = ANY_SCHEME | {"tol", "max_rounds", "start"}
    to_save_memory = ADVICE
    senders_know_terms = True

    def memory(self, problem: Problem, parts: Mapping[int, Part], choice: Choice) -> dict[int, int]:
        assert isinstance(problem, Ratings)
        least = RecommendOptions.of(choice.settings).min_raters
        raters = np.bincount(problem.matrix.indices, minlength=len(problem.items))
        modelled = raters >= least
        if choice.committee and modelled.any():
            # As if each peer had a process to itself, which can only admit more items.
            threshold, total = choice.committee.threshold, np.zeros(len(raters))
            for part in parts.values():
                assert isinstance(part, Users)
                rated, own = np.unique(part.ratings.indices, return_counts=True)
                total[rated] += counted(own.astype(np.float64), least, threshold)
            modelled = total >= threshold * least
        items, needed = int(modelled.sum()), super().memory(problem, parts, choice)
        for peer, part in parts.items():
            assert isinstance(part, Users)
            if choice.committee:
                member = peer in choice.committee.members
                needed[peer] += sealed_footprint(
                    len(part.names), problem.rows, items, member=member
                )
            else:
                rated_here = int(modelled[np.unique(part.ratings.indices)].sum())
                needed[peer] += open_footprint(rated_here, items)
        return needed

    def conflict(self, settings: Settings) -> str | None:
        if not settings.exact:
            return "recommend cannot bear perturb. Use another --scheme"
        return super().conflict(settings)

    def iterates(self, settings: Settings) -> bool:
        return SEALING.asked(settings) == "weights"

    def opens(self, settings: Settings) -> list[Opening]:
        return [*_ALWAYS, *_OPENS[SEALING.asked(settings)]]

    def discloses_weights(self, settings: Settings) -> str:
        return _FOLLOWS[SEALING.asked(settings)]

    def lone_reader(self, settings: Settings) -> str | None:
        reader = _LONE_READERS.get(SEALING.asked(settings))
        return reader and f"{reader} alone can rebuild ratings from the item statistics"

    def committee_reads(self) -> str:
        return "its users' ratings"

    def audit_notes(self, settings: Settings) -> list[str]:
        if not self.takes_neighbour_sums(settings):
            return []
        return [
            "Every peer sends a term for every item, so the count of single-term sums does not "
            "show the items that just one other user rated. A run counts the peers with those."
        ]

    def warnings(self, settings: Settings) -> list[str]:
        if (model := SEALING.asked(settings)) not in _LONE_READERS:
            return []
        return [
            f"--model {model} gives ratings away: from the statistics that it opens, one peer "
            "alone can rebuild many of the other users' ratings. --model sealed does not."
        ]

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        rmse = "" if report["rmse"] is None else f", RMSE {report['rmse']:.4f}"
        return [
            f"model {report['model']} over {report['modelled_items']:,} of "
            f"{count(report['items'], 'item')}{rmse}"
        ]

    def doubts(self, report: Mapping[str, Any]) -> list[str]:
        if not report["modelled_items"]:
            return [NO_ITEMS]
        if report["model"] == "sealed" and report.get("ratings", _FEW_RATINGS) < _FEW_RATINGS:
            return [
                f"with only {count(report['ratings'], 'rating')}, the noise that hides each one "
                "outweighs them. Predictions stay near each user's mean, and the order of items "
                "is largely chance. Bring more ratings."
            ]
        return []


JOB = Recommend()
