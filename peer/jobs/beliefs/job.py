"""How `beliefs` is run, and what it discloses."""

from collections.abc import Mapping
from typing import Any

from peer.jobs.base import ANY_SCHEME, ITERATION, GraphJob
from peer.jobs.beliefs.coupling import BeliefOptions
from peer.jobs.beliefs.inputs import BeliefsDescription, BeliefsInput, OwnEvidence
from peer.jobs.beliefs.part import Beliefs
from peer.jobs.openings import EVERYONE, FLAGS, NEIGHBOURS, RESIDUALS, Opening, own_result, own_sums
from peer.net.settings import Settings

_DEGREES = Opening(
    "degrees",
    EVERYONE,
    "the number of nodes, the largest degree rounded up to a power of two, and how many peers "
    "have a node of over half that",
)


class BeliefPropagation(GraphJob):
    whole_input = BeliefsInput
    description = BeliefsDescription
    own_input = OwnEvidence
    load = Beliefs.load
    options = BeliefOptions
    takes = ANY_SCHEME | ITERATION
    public_ids = True

    def conflict(self, settings: Settings) -> str | None:
        return None if settings.exact else "beliefs cannot bear perturb. Use another --scheme"

    def opens(self, settings: Settings) -> list[Opening]:
        chosen = BeliefOptions.of(settings).coupling is None
        return [
            Opening("norms", EVERYONE, "the rough norm of the evidence"),
            RESIDUALS._replace(what="each round's residual, which shows how dense the graph is"),
            *[_DEGREES] * chosen,
            FLAGS,
            Opening("weights", NEIGHBOURS, "its edges to their nodes, which they must list too"),
            own_sums("each round's sums of its nodes' neighbours' beliefs"),
            own_result("its nodes' beliefs"),
        ]

    def audit_notes(self, settings: Settings) -> list[str]:
        return [
            "Under a weak coupling, a node's belief is nearly its evidence plus a multiple of its "
            "neighbours'. So whoever learns a peer's message has a close estimate of the evidence "
            "behind it."
        ]

    def discloses_weights(self, settings: Settings) -> str:
        return (
            "An edge is known to the peers at its two ends. No degree or evidence is sent. A "
            "node's peer learns each round's sum of its neighbours' beliefs, and over many rounds "
            "those sums can show how the graph goes on beyond its own edges."
        )

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        return [f"coupling {report['coupling']!r}"]


JOB = BeliefPropagation()
