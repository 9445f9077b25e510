"""What a job's settings give away, in words."""

from collections.abc import Mapping
from typing import Any

from peer.ids import name_peers
from peer.net.settings import Settings

_GRAPH = (
    "The bootstrap knows which peers are linked. A peer knows its neighbours, their degrees and "
    "some of theirs, the length of their sums, and which of its values each one uses."
)
_TOTALS = {
    "solve": "the norm of each row-scaled right-hand side, and each round's residual",
    "lstsq": "the norm of b, the rough length of each column, and each round's residual and "
    "inner products, which end at the residual sum of squares",
    "sum": "the rough norm of each column of values",
    "product": "the rough norm of each column of values",
    "trust": "how many accounts are pretrusted, each round's residual, and the total score of the "
    "accounts that trust no one",
    "recommend": "the number of ratings and their mean, the sum of squared residuals or each "
    "round's residual, and the number and RMSE of the test ratings",
}
_ITEM_STATISTICS = {
    "bell-koren": "An item's holder learns how many rated it, alone and with other items, and the "
    "sums of their products. Every peer learns those sums, shrunk, for pairs with enough raters. "
    "With few users, these can show one user's ratings, though not whose they are.",
    "weights": "An item's sums go only to its holder. But every peer gets all the weights, and "
    "from them can work out every pair's sum of products. With few users, these can show one "
    "user's ratings, though not whose they are.",
}


def warnings(settings: Settings) -> list[str]:
    """What anyone who runs the job should be told first."""
    if settings.scheme == "none":
        return ["--scheme none is not private: each peer sees its neighbours' terms."]
    if settings.scheme == "perturb":
        return ["--scheme perturb is a weak baseline: its noise can be averaged away."]
    found = []
    if settings.zero_start:
        found.append(
            "a zero start leaks: from their own sums, round after round, a few peers can work "
            "out many of the others' inputs."
        )
        if settings.mode == "async":
            found.append("with --mode async too, a receiver can work out each neighbour's term.")
    if min([settings.threshold, *settings.thresholds.values()]) == 1:
        found.append("with a threshold of 1, one or two peers can read a neighbour's messages.")
    if settings.async_trust:
        found.append(
            "with --mode async, an account's peer can tell its raters' peers apart: which of them "
            "trust it, and how their ratings of its accounts compare."
        )
    if settings.allow_missing:
        found.append(
            "if two jobs on the same values leave out different peers, the difference shows "
            "those peers' values."
        )
    return found


def misconduct(report: Mapping[str, Any]) -> list[str]:
    """What --verify found in a job that still finished."""
    found = [
        f"peer {accuser} says that peer {accused} sent it a bad message, and there is no proof of "
        "which is at fault. The sums were opened without that helper."
        for accuser, accused in report["disputes"]
    ]
    if ignored := report["ignored_helpers"]:
        found.append(
            f"{name_peers(ignored)} failed a check as a helper, and the sums were opened without "
            "those replies. The bootstrap's log says how. A peer that cheats may also have lied "
            "about its own input."
        )
    return found


def disclosures(settings: Settings) -> dict[str, str]:
    totals = _TOTALS.get(settings.job, "every total that the job's code asks for")
    if settings.job == "solve" and settings.fixed_method in (None, "cg", "cgls"):
        totals += (
            "; also the size of A, whether it is symmetric, the rough size of its entries, how "
            "many peers have a weak or negative diagonal, and each round's inner products"
        )
    return {
        "graph": _GRAPH,
        "weights": _weights(settings),
        "global_sums": f"Every peer and the bootstrap learn {totals}. They also learn how many "
        "peers have a single-term sum, or values at the edge of the range.",
    }


def _weights(settings: Settings) -> str:
    if settings.job == "lstsq":
        return (
            "Entries stay with their rows. The peers can work out RᵀR and Rᵀb from the iterates, "
            "and each learns the coefficients of the columns that it uses."
        )
    if settings.job == "trust":
        return (
            "Ratings stay with their rater. An account's peer learns which peers rated it, and the "
            "sum of each rating's share of its rater's score. With one term, that shows whether "
            "the rating was positive."
        )
    if settings.job == "recommend":
        return (
            "Ratings stay with their user. Every peer learns each item's baseline, which for an "
            "item with one rater gives that rating, and which items have "
            f"{settings.min_raters} raters. " + _ITEM_STATISTICS[settings.model]
        )
    if settings.job == "product":
        return (
            "A first factor's owner is given its weight, divided by a power of two. A receiver's "
            "helpers learn which peers' values are paired, and in which of its sums."
        )
    if settings.job not in _TOTALS:
        return "The job's own code applies any weights."
    if settings.scheme == "paillier":
        if settings.job == "solve" and settings.fixed_method in (None, "cgls"):
            return (
                "Each receiver keeps its weights. But if cgls runs, a column's owner gets sums "
                "over that column, which show its entries where it has few."
            )
        return "Each receiver keeps its weights. Senders never see them."
    return "A sender is given the weights on its own values, each divided by a scale of its row."
