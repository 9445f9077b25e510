"""How `lstsq` is run, and what it discloses."""

from peer.jobs.base import ANY_SCHEME, ITERATION, Job
from peer.jobs.lstsq.inputs import LeastSquaresDescription, LeastSquaresInput, OwnObservations
from peer.jobs.lstsq.part import LeastSquaresOptions, Observations
from peer.jobs.part import Part
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays


class Lstsq(Job):
    whole_input = LeastSquaresInput
    description = LeastSquaresDescription
    own_input = OwnObservations
    options = LeastSquaresOptions
    takes = ANY_SCHEME | ITERATION | {"rounds"}
    reserved = senders_know_terms = True

    def load(self, peer: int, arrays: Arrays) -> Part:
        return Observations.load(peer, arrays)

    def discloses_totals(self, settings: Settings) -> str:
        return (
            "the norm of b, the rough length of each column, and each round's residual and "
            "inner products, which end at the residual sum of squares"
        )

    def discloses_weights(self, settings: Settings) -> str:
        return (
            "Entries stay with their rows. The peers can work out RᵀR and Rᵀb from the iterates, "
            "and each learns the coefficients of the columns that it uses."
        )


JOB = Lstsq()
