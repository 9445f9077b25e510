"""What the statistics' jobs have in common."""

from abc import abstractmethod
from collections.abc import Collection

from peer.jobs.base import Job
from peer.jobs.openings import BOOTSTRAP, EVERYONE, PEERS, Opening
from peer.jobs.part import Part, Problem
from peer.net.settings import Settings
from peer.stats.analysis import Statistic, StatisticPart
from peer.stats.inputs import Tables
from peer.store.peer_folder import Arrays

_ALWAYS = [
    Opening("terms", PEERS, "each peer's guards, and the types of its columns"),
    Opening("guards", PEERS, "which guards hold"),
    Opening("scales", PEERS, "each column's largest value, rounded up to a power of 16"),
]
_FAILURE = Opening("failure", BOOTSTRAP, "if it is refused or fails, why, and for which columns")
LEVELS = Opening("levels", PEERS, "the levels that have enough pooled rows")
# As with a solve's length, the bootstrap can tell from the traffic.
BUCKETS = Opening(
    "buckets", EVERYONE, "whether any of those shares its hash's first 10 bits with another level"
)
ROWS = Opening("rows", PEERS, "how many pooled rows are used and dropped")


class StatisticJob(Job):
    """It has no fixed networks, since each question is another."""

    whole_input = Tables
    query: type[Statistic]
    takes = frozenset[str]()
    to_save_memory = "Use fewer rows or columns"

    @abstractmethod
    def own_openings(self) -> list[Opening]: ...

    def opens(self, settings: Settings) -> list[Opening]:
        return [*_ALWAYS, *self.own_openings(), _FAILURE]

    def conflict(self, settings: Settings) -> str | None:
        if settings.scheme != "shamir" or settings.verify:
            return f"{settings.job} runs only sealed, which takes --scheme shamir and no --verify"
        return None

    def load(self, peer: int, arrays: Arrays) -> Part:
        return StatisticPart.load(self.query, arrays)

    def hubs(self, problem: Problem, peers: int, settings: Settings) -> Collection[int]:
        return range(1, peers + 1)

    def takes_neighbour_sums(self, settings: Settings) -> bool:
        return False

    def discloses_weights(self, settings: Settings) -> str:
        return "Rows stay with their peers, and no one is sent any one peer's sums."

    def committee_reads(self) -> str:
        return "the pooled sums and counts, those of rare levels too"
