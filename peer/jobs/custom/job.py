"""How a user's job is run, and what can be said of what it discloses."""

from collections.abc import Mapping
from typing import Any

from peer.jobs.base import ANY_SCHEME, GraphJob
from peer.jobs.custom.inputs import CustomDescription, CustomInput, OwnTable
from peer.jobs.custom.part import disagreements
from peer.jobs.custom.query import CustomQuery
from peer.jobs.openings import (
    EVERYONE,
    FLAGS,
    HELPERS,
    LONG_SUMS,
    NEIGHBOURS,
    PEERS,
    Opening,
    own_result,
)
from peer.jobs.part import Part
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays


class Custom(GraphJob):
    whole_input = CustomInput
    description = CustomDescription
    own_input = OwnTable
    query = CustomQuery
    takes = ANY_SCHEME | {"noise"}
    may_multiply = True

    def load(self, peer: int, arrays: Arrays) -> Part:
        raise KeyError("its code is not in the arrays, but where the operator's policy says")

    def opens(self, settings: Settings) -> list[Opening]:
        return [
            Opening("totals", PEERS, "every total that the job's code asks for"),
            Opening("norms", PEERS, "the rough norm of any sum that it gives no scale for"),
            Opening(
                "digests",
                PEERS,
                "sums of digests of the peers' code and headers, and if the headers differ, "
                "digests of the names in the one that most have",
            ),
            Opening(
                "unsealed",
                PEERS,
                "every sealed array that the code opens, and before each whether the peers' public "
                "numbers agree and whether a step behind it was out of its range",
            ),
            Opening("differences", EVERYONE, "how the peers' code and headers differ, if they do"),
            LONG_SUMS,
            FLAGS,
            Opening("factors", NEIGHBOURS, "in a product, which of their values it uses, and how"),
            Opening("pairing", HELPERS, "in a product, which peers' values are paired"),
            own_result("every neighbour sum or product that the code asks for"),
        ]

    def discloses_weights(self, settings: Settings) -> str:
        return "The job's own code applies any weights."

    def doubts(self, report: Mapping[str, Any]) -> list[str]:
        return disagreements(report)


JOB = Custom()
