"""A statistic as a question, and as one peer's part of it."""

import json
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from peer.jobs.drafts import Draft, open_at_peers
from peer.jobs.flows import Flows
from peer.jobs.guards import Guards
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.queries import REPEATS, Query, TableSite, public_error
from peer.jobs.sealing import Choice
from peer.methods.node import Node
from peer.net.question import Kind
from peer.net.settings import Settings
from peer.readers.sheets import Categories
from peer.readers.typed_frames import Frame
from peer.sealed.seats import Seats
from peer.stats.cohort import Cohort
from peer.stats.filters import Filter, parse_filter
from peer.store.peer_folder import Arrays
from peer.store.results import Result


def _checked_filter(text: str) -> str:
    parse_filter(text)
    return text


def _all_of(given: object) -> object:
    """The flag may be given several times."""
    if not (isinstance(given, list) and given and all(isinstance(its, str) for its in given)):
        return given
    return " and ".join(f"({_checked_filter(its)})" for its in given) if given[1:] else given[0]


class Statistic(Query):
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
        """A draft for `conclude`, unless the peers need the whole result for their own rows.

        A result is the same at every peer, but for its `per_row`.
        """

    def check_kinds(self, kinds: Mapping[str, Kind]) -> None:
        """Raise a public InputError unless it can use columns of these kinds."""

    @property
    def filter(self) -> Filter | None:
        return None if self.where is None else parse_filter(self.where)

    def used(self) -> Sequence[str]:
        return [*dict.fromkeys([*self.studied(), *(self.filter.columns() if self.filter else ())])]

    def part(self, site: TableSite) -> Part:
        return StatisticPart(self, site.frame(self.used()), site.guards)


@dataclass(frozen=True)
class StatisticPart(Part):
    query: Statistic
    frame: Frame
    guards: Guards

    @classmethod
    def load(cls, kind: type[Statistic], arrays: Arrays) -> Self:
        query, guards, kinds, levels = json.loads(arrays["about"].tobytes())
        stored = {name: arrays[f"column {k}"] for k, name in enumerate(kinds)}
        columns = stored | {name: Categories(stored[name], its) for name, its in levels.items()}
        frame = Frame(arrays["rows"], kinds, columns)
        return cls(kind.model_validate(query), frame, Guards.model_validate(guards))

    def arrays(self) -> Arrays:
        columns, query = self.frame.columns, self.query.model_dump(mode="json")
        levels = {name: [*c.levels] for name, c in columns.items() if isinstance(c, Categories)}
        about = json.dumps([query, self.guards.model_dump(), self.frame.kinds, levels])
        return {
            "about": np.frombuffer(about.encode(), np.uint8),
            "rows": self.frame.rows,
            **{
                f"column {k}": its.codes if isinstance(its, Categories) else its
                for k, its in enumerate(columns.values())
            },
        }

    def stored_bytes(self) -> int:
        return 8 * len(self.frame) * (1 + len(self.frame.columns))

    def flows(self, settings: Settings) -> Flows:
        return Flows.unweighted(0, [])

    def check(self, settings: Settings) -> None:
        self._check_kinds(self.frame.kinds)

    def _check_kinds(self, kinds: Mapping[str, Kind]) -> None:
        self.query.check_kinds(kinds)
        if where := self.query.filter:
            where.truth(Frame.without_rows(kinds))

    def choose(self, settings: Settings, committee: Seats | None) -> Choice:
        if committee is None:
            raise public_error(
                f"{settings.job} runs only sealed, which takes three peers, each in a process of "
                "its own. Use more."
            )
        return Choice(settings, committee)

    async def run(self, node: Node, settings: Settings) -> Outcome:
        cohort = await Cohort.begin(node, self.frame, self.guards)
        self._check_kinds(cohort.frame.kinds)
        if self.query.spends() is None:
            cohort.check_holders()
        result = await self.query.answer(cohort)
        if isinstance(result, Draft) and node.shares_result:
            result, cautions = self.query.conclude(*await open_at_peers(node, result))
            cohort.cautions += cautions
        facts = direct_facts(cohort.rounds + 1) | self.choose(settings, node.seats).facts()
        facts |= {"single_term_peers": 0, "near_mask_peers": 0}
        return Outcome(result, facts, cautions=cohort.cautions)
