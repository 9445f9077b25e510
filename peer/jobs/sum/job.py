"""How `sum` is run, and what it discloses."""

from peer.jobs.base import ANY_SCHEME, WEIGHTS_AT_RECEIVER, WEIGHTS_AT_SENDER, Job
from peer.jobs.part import Part
from peer.jobs.sum.inputs import OwnEdges, SumDescription, SumInput
from peer.jobs.sum.part import SumOptions, Sums
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays


class Sum(Job):
    whole_input = SumInput
    description = SumDescription
    own_input = OwnEdges
    options = SumOptions
    takes = ANY_SCHEME | {"noise", "allow_missing", "min_senders"}
    reserved = public_ids = True

    def load(self, peer: int, arrays: Arrays) -> Part:
        return Sums.load(peer, arrays)

    def discloses_totals(self, settings: Settings) -> str:
        return "the rough norm of each column of values"

    def discloses_weights(self, settings: Settings) -> str:
        return WEIGHTS_AT_RECEIVER if settings.scheme == "paillier" else WEIGHTS_AT_SENDER


JOB = Sum()
