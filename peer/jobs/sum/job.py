"""How `sum` is run, and what it discloses."""

from peer.jobs.base import ANY_SCHEME, WEIGHTS_AT_RECEIVER
from peer.jobs.lone_values import OPENINGS, WithholdingJob
from peer.jobs.openings import FLAGS, Opening, own_result, weights_sent
from peer.jobs.sum.inputs import OwnEdges, SumDescription, SumInput
from peer.jobs.sum.part import SumOptions, Sums
from peer.net.settings import Settings


class Sum(WithholdingJob):
    whole_input = SumInput
    description = SumDescription
    own_input = OwnEdges
    load = Sums.load
    options = SumOptions
    takes = ANY_SCHEME | {"noise", "allow_missing", "min_senders"}
    public_ids = True

    def opens(self, settings: Settings) -> list[Opening]:
        weights = weights_sent(settings, "over a power of two")
        return [*OPENINGS, FLAGS, weights, own_result("its nodes' sums")]

    def discloses_weights(self, settings: Settings) -> str:
        if settings.scheme == "paillier":
            return WEIGHTS_AT_RECEIVER
        return (
            "A sender is given the weights on its own values, each divided by a scale of its row."
        )


JOB = Sum()
