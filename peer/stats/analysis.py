"""What an analysis declares: its flags, what it opens, and how it is worked out and drawn."""

from abc import abstractmethod
from collections.abc import Awaitable, Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from peer.arrays import Flags
from peer.errors import JobError
from peer.jobs.openings import PEERS, Opening
from peer.jobs.queries import ALL_DIGITS, REPEATS, Query, public_error
from peer.net.dictionary import SITE, ColumnType, Dictionary, Heading, Types
from peer.stats import derived
from peer.stats.charts import Figure, Layout
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import Blur
from peer.stats.disclosure.pages import inner_conditions
from peer.stats.drafts import Concluded, Draft, Known, Opened, open_drafts
from peer.stats.expressions.parsing import Column, Expression, columns_of, parse
from peer.stats.expressions.typed import check_condition
from peer.store.frames import Frame
from peer.store.pages import Page
from peer.store.results import Result

# What the cohort's own methods open, for the analyses that call them.
LEVELS = Opening("levels", PEERS, "which levels have enough people, and whether any has fewer")
ROWS = Opening("rows", PEERS, "how many pooled rows are used and dropped")
SITES = Opening("sites", PEERS, "how many sites gave rows")  # where the answer is no draft

MOST_COLUMNS = 500
MOST_CONDITIONS = 100


def _checked_filter(text: str) -> str:
    parse(text)
    return text


def _all_of(given: object) -> object:
    """The flag may be given several times."""
    if not (isinstance(given, list) and given and all(isinstance(text, str) for text in given)):
        return given
    return " and ".join(f"({_checked_filter(text)})" for text in given) if given[1:] else given[0]


def with_sites(result: Result, sites: float, members: int) -> Concluded:
    """Its summary says how many sites gave rows."""
    result = replace(result, summary={**result.summary, "sites": int(sites)})
    return result, [f"only {sites:g} of the {members} sites gave rows."] * (sites < members)


class Prepared(NamedTuple):
    """An analysis that has chosen its rows, and has yet to open any figure."""

    pages: Sequence[Page]  # for the disclosure check
    # A draft for `conclude`, unless the sites need the whole result for their own rows. A result
    # is the same at each site, but for its `per_row`.
    answer: Callable[[Blur], Awaitable[Result | Draft]]
    rough: bool = False  # whatever the check would allow
    advice: str = ""  # if it is held, this goes on from the check's own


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
    derive: Annotated[
        dict[Heading, str],
        BeforeValidator(derived.as_definitions),
        AfterValidator(derived.checked_definitions),
    ] = Field(
        default_factory=dict,
        max_length=derived.MOST_DERIVED,
        title="'NAME = EXPR'",
        description="Add a column, as in 'bmi = weight / height^2'.",
    )

    digits: Literal["all"] | None = ALL_DIGITS

    @abstractmethod
    def studied(self) -> Sequence[str]:
        """The columns that it reads, derived ones too, apart from the filter's."""

    @abstractmethod
    async def prepare(self, cohort: Cohort) -> Prepared:
        """Every site runs this, and then the answer if the check lets it out."""

    @abstractmethod
    def in_words(self) -> str:
        """What it is, for an operator and for a page."""

    def method(self) -> str:
        """A sentence for a paper, which is the same for analyses of one kind."""
        return f"We computed {self.in_words()} on the pooled records."

    def expressions(self) -> Iterator[Expression]:
        """What it works out for each row, apart from the filter."""
        return map(Column, self.studied())

    def usable(self, frame: Frame) -> Flags:
        """The rows that have what it needs."""
        return frame.complete(self.studied())

    def suits(self, frame: Frame) -> Flags:
        """The rows that would not make it fail, for choosing among made-up ones."""
        return np.ones(len(frame), bool)

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        """Finish a draft, for whoever is meant to get the result. It sees no one's rows."""
        raise JobError("the peers sent parts of a result that this job does not have. Upgrade.")

    def concluded(self, drafts: Sequence[bytes]) -> Concluded:
        """From every peer's packed draft."""
        known, opened = open_drafts(drafts)
        result, cautions = self.conclude(known, opened)
        if SITE not in opened:  # under noise, or where every site must have rows
            return result, cautions
        result, more = with_sites(result, opened[SITE].item(), len(drafts))
        return result, [*more, *cautions]

    def check_types(self, types: Types) -> None:
        """Raise a public InputError unless it can use columns of these types."""

    def all_types(self, given: Types, members: Collection[int]) -> Types:
        """With `SITE` and the derived columns."""
        with_site = {**given, SITE: ColumnType.of_sites(members)}
        return derived.with_derived_types(self.derive, with_site)

    def check(self, dictionary: Dictionary, members: Collection[int]) -> None:
        super().check(dictionary, members)
        types = self.all_types(dictionary.types, members)
        if self.filter is not None:
            with derived.faults_of("--where"):
                check_condition(self.filter, types)
        self.check_types(types)
        if len(inner_conditions(self.expressions(), self.derive)) > MOST_CONDITIONS:
            raise public_error(
                f"its columns are built from over {MOST_CONDITIONS} conditions, and each must be "
                "checked. Use fewer, as with recode() or cut()."
            )

    @classmethod
    def value_names(cls, result: Result) -> list[str]:
        """The headings of its values, for people."""
        return result.header[result.id_width :]

    @classmethod
    def charts(cls, result: Result) -> Sequence[Figure]:
        return []

    @classmethod
    def layout(cls, result: Result) -> Layout | None:
        return None

    @property
    def filter(self) -> Expression | None:
        return None if self.where is None else parse(self.where)

    @property
    def counted_by(self) -> Expression | None:
        """The condition that its number of rows is a count of."""
        return self.filter

    def mentioned(self) -> Sequence[str]:
        """The table's columns behind all that it reads, and `SITE` if it reads that."""
        filtered = [] if self.filter is None else columns_of(self.filter)
        return derived.sources(self.derive, [*self.studied(), *filtered])

    def used(self) -> Sequence[str]:
        return [name for name in self.mentioned() if name != SITE]


class ColumnsAnalysis(Analysis):
    columns: tuple[Heading, ...] | None = Field(
        None, min_length=1, max_length=MOST_COLUMNS, title="A,B", description="The columns to use."
    )

    @property
    def takes_defaults(self) -> bool:
        return not self.columns

    def candidates(self, offered: Types, members: Collection[int]) -> Types:
        """For its default columns: all but the ids, and then the derived ones."""
        types = self.all_types(offered, members)
        return {name: own for name, own in types.items() if own.kind != "id" and name != SITE}

    def studied(self) -> Sequence[str]:
        if not self.columns:
            raise public_error("the question names no column. Give --columns.")
        return self.columns
