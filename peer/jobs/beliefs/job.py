"""How `beliefs` is run, and what it discloses."""

from collections.abc import Mapping
from typing import Any

from peer.jobs.base import ANY_SCHEME, ITERATION
from peer.jobs.beliefs.coupling import SEALING, BeliefOptions
from peer.jobs.beliefs.inputs import BeliefsDescription, BeliefsInput, OwnEvidence
from peer.jobs.beliefs.part import Beliefs
from peer.jobs.iterating import OF_A_SYSTEM, IteratingJob, sizes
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
from peer.net.settings import Settings

_DEGREES = Opening(
    "degrees",
    PEERS,
    "the number of nodes, and how many peers have one of nearly the largest degree",
)
_COUPLING = Opening("coupling", EVERYONE, "the largest degree, rounded up to a power of two")
_DOMINANCE = Opening(
    "dominance", EVERYONE, "a range for the largest degree, which is narrow near 1 / (2 × coupling)"
)
_EDGES = Opening(
    "symmetry", EVERYONE, "whether both ends list every edge, and if not, which peers are at odds"
)


class BeliefPropagation(IteratingJob):
    whole_input = BeliefsInput
    description = BeliefsDescription
    own_input = OwnEvidence
    load = Beliefs.load
    options = BeliefOptions
    sealing = SEALING
    methods = ("sealed", "jacobi")
    takes = ANY_SCHEME | ITERATION | {"method"}
    public_ids = True

    def conflict(self, settings: Settings) -> str | None:
        if not settings.exact:
            return "beliefs cannot bear perturb. Use another --scheme"
        return super().conflict(settings)

    def opens(self, settings: Settings) -> list[Opening]:
        chosen = BeliefOptions.of(settings).coupling is None
        if self.is_sealed(settings):
            result = own_result("its nodes' beliefs, to the tolerance")
            return [
                *sizes("nodes", "edges"),
                _EDGES,
                _COUPLING if chosen else _DOMINANCE,
                *OF_A_SYSTEM,
                result,
            ]
        return [
            Opening("norms", PEERS, "the rough norm of the evidence"),
            RESIDUALS._replace(what=f"{RESIDUALS.what}. Its fall shows how dense the graph is"),
            *[_DEGREES, _COUPLING] * chosen,
            FLAGS,
            Opening("weights", NEIGHBOURS, "its edges to their nodes, which they must list too"),
            own_sums("each round's sums of its nodes' neighbours' beliefs"),
            own_result("its nodes' beliefs"),
        ]

    def audit_notes(self, settings: Settings) -> list[str]:
        return [
            "Under a weak coupling, a node's belief is nearly its evidence plus a multiple of its "
            "neighbours'. So whoever learns a node's belief has a close estimate of the evidence "
            "behind it.",
        ]

    def committee_reads(self) -> str:
        return "every edge, and all the evidence"

    def discloses_weights(self, settings: Settings) -> str:
        if self.is_sealed(settings):
            return (
                "An edge is known to the peers at its two ends, and stays sealed, as the evidence "
                "does. A node's belief still gives its peer the sum of its neighbours' beliefs."
            )
        return (
            "An edge is known to the peers at its two ends. No degree or evidence is sent. A "
            "node's peer learns each round's sum of its neighbours' beliefs, and over many rounds "
            "those sums can show how the graph goes on beyond its own edges."
        )

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        return [*super().summary(report), f"coupling {report['coupling']!r}"]


JOB = BeliefPropagation()
