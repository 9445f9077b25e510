"""What an analysis declares: its flags, what it opens, and how it is worked out and drawn."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field

from peer.errors import JobError
from peer.jobs.openings import EVERYONE, PEERS, Opening
from peer.jobs.queries import REPEATS, Query, public_error
from peer.net.question import Heading, Kind
from peer.readers.typed_frames import Frame
from peer.stats.charts import Chart
from peer.stats.cohort import Cohort
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.filters import Filter, parse_filter
from peer.store.results import Result

# What the cohort's own methods open, for the analyses that call them.
LEVELS = Opening("levels", PEERS, "the levels that have enough pooled rows")
# As with a solve's length, the bootstrap can tell from the traffic.
BUCKETS = Opening(
    "buckets", EVERYONE, "whether any of those shares its hash's first 10 bits with another level"
)
ROWS = Opening("rows", PEERS, "how many pooled rows are used and dropped")

MOST_COLUMNS = 500


def _checked_filter(text: str) -> str:
    parse_filter(text)
    return text


def _all_of(given: object) -> object:
    """The flag may be given several times."""
    if not (isinstance(given, list) and given and all(isinstance(text, str) for text in given)):
        return given
    return " and ".join(f"({_checked_filter(text)})" for text in given) if given[1:] else given[0]


class Analysis(Query):
    """A subclass's fields are its flags, and its docstring is its line in `--help`."""

    opens: ClassVar[Sequence[Opening]]  # beyond the guards' verdicts and the columns' scales
    per_row: ClassVar[bool] = False  # whether each site also gets a result about its own rows
    committee_reads: ClassVar[str] = "the pooled sums and counts, those of rare levels too"

    where: Annotated[str, BeforeValidator(_all_of), AfterValidator(_checked_filter)] | None = Field(
        None,
        title="EXPR",
        description="Use only such rows, as in \"age >= 40 and sex == 'f'\".",
        json_schema_extra=REPEATS,
    )

    @abstractmethod
    def studied(self) -> Sequence[str]:
        """The columns that it reads, apart from the filter's."""

    @abstractmethod
    async def answer(self, cohort: Cohort) -> Result | Draft:
        """A draft for `conclude`, unless the sites need the whole result for their own rows.

        Every site runs this. A result is the same at each, but for its `per_row`.
        """

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        """Finish a draft, for whoever is meant to get the result. It sees no one's rows."""
        raise JobError("the peers sent parts of a result that this job does not have. Upgrade.")

    def check_kinds(self, kinds: Mapping[str, Kind]) -> None:
        """Raise a public InputError unless it can use columns of these kinds."""
        if self.filter:
            self.filter.truth(Frame.without_rows(kinds))

    @classmethod
    def value_names(cls, result: Result) -> list[str]:
        """The headings of its values, for people."""
        return result.header[result.id_width :]

    @classmethod
    def charts(cls, result: Result) -> list[Chart]:
        return []

    @property
    def filter(self) -> Filter | None:
        return None if self.where is None else parse_filter(self.where)

    def used(self) -> Sequence[str]:
        return [*dict.fromkeys([*self.studied(), *(self.filter.columns() if self.filter else ())])]


class ColumnsAnalysis(Analysis):
    columns: tuple[Heading, ...] | None = Field(
        None, min_length=1, max_length=MOST_COLUMNS, title="A,B", description="The columns to use."
    )

    def studied(self) -> Sequence[str]:
        if not self.columns:
            raise public_error("the question names no column. Give --columns.")
        return self.columns
