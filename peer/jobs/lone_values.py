"""Leaving blank the results that would be one other site's own value. A site is a process.

Each peer tells its neighbours whether it allows that. A receiver's process then works out which of
its results must be blank, and asks no one for their terms. So no term of one is ever sent, under
any scheme, and no sender has to be told who else is in a sum.
"""

import dataclasses
from abc import abstractmethod
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import trio
from scipy.sparse import csr_array

from peer.arrays import Flags, Floats, Indices
from peer.errors import ProtocolError
from peer.jobs.base import GraphJob, Limits
from peer.jobs.nodes import Nodes
from peer.jobs.openings import EVERYONE, LONG_SUMS, NEIGHBOURS, PEERS, Opening
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.row_blocks import joined
from peer.methods.isolation import Slopes, isolating_sums
from peer.methods.node import Node
from peer.methods.rows import Entries
from peer.methods.start import rough_scale
from peer.net.settings import Settings
from peer.store.results import Result
from peer.text import count

_ALLOWED = b"\1"
_WHY = (
    "alone or with other results of the same process, each would show one other site's own value, "
    "and that site's policy does not have lone_values = true."
)

OPENINGS = (
    Opening("norms", PEERS, "the rough norm of each column of the values that are sent"),
    LONG_SUMS,
    Opening("blanks", EVERYONE, "how many results were left blank"),
    Opening(
        "consent",
        NEIGHBOURS,
        "whether its policy allows lone values, and that a result is blank if they expect to be "
        "in it",
    ),
)


class Hosted(NamedTuple):
    """The input of all the peers of one process, with their rows one below the other."""

    entries: Entries
    outside: Flags  # which entries are of other processes' values
    unknowns: Indices
    values: Floats


class Source(NamedTuple):
    """What a receiver knows of a neighbour."""

    site: Hashable
    allows_lone_values: bool


@dataclass(frozen=True)
class Withholding(Nodes):
    lone_values: bool = False  # from the policy, and so not stored with the input

    @abstractmethod
    def used(self) -> Flags:
        """The entries that count towards a result. A weight of zero hides nothing."""

    @classmethod
    @abstractmethod
    def slopes(cls, hosted: Hosted) -> Iterator[Slopes]:
        """How fast each entry moves its row's result, in each case that must be safe."""

    def without(self, blank: Flags) -> Self:
        """With only the entries that are asked for."""
        asked = self.used() & ~blank[self.entries.row]
        return dataclasses.replace(self, entries=self.entries.where(asked))

    async def find_blanks(self, node: Node) -> Flags:
        note = _ALLOWED * self.lone_values
        notes = await node.tell("consent", dict.fromkeys(node.neighbours, note))
        sources = {peer: Source(node.site_of(peer), notes[peer] == _ALLOWED) for peer in notes}
        blanks = await node.within_party(
            (self, sources),
            lambda each: trio.to_thread.run_sync(_blanks_of_process, each, abandon_on_cancel=True),
        )
        return blanks[self.peer]

    async def scale_of_sent(self, node: Node, wanted: Mapping[int, Indices]) -> Floats:
        """`wanted` has the places of the values that each receiver asks for.

        No other value counts, since the scale is public.
        """
        for receiver, places in wanted.items():
            if len(places) and not self.lone_values and node.is_only_source_of(receiver):
                raise ProtocolError(
                    f"peer {receiver} asks it for values that no other site's would hide, and its "
                    "policy does not have lone_values = true."
                )
        sent = np.unique(np.concatenate([np.empty(0, np.int64), *wanted.values()]))
        return await rough_scale(node, self.values[sent])

    def outcome(self, values: Floats, blank: Flags, totals: Floats) -> Outcome:
        """`totals` count the peers with single terms, those with faint ones, and the blanks."""
        names = ("single_term_peers", "faint_term_peers", "blank_results")
        facts = {name: round(total) for name, total in zip(names, totals, strict=True)}
        warning = f"left {count(int(blank.sum()), 'result')} blank: {_WHY}"
        return Outcome(
            Result(self.names, np.where(blank[:, None], np.nan, values), blank=blank),
            direct_facts(1) | facts,
            [warning] if blank.any() else [],
        )


class LoneLimits(Limits):
    lone_values: bool = False

    @classmethod
    def admitting(cls, settings: Settings, *, local: bool) -> Self:
        return cls(lone_values=local)

    def applied_to(self, part: Part) -> Part:
        assert isinstance(part, Withholding)
        return dataclasses.replace(part, lone_values=self.lone_values)


class WithholdingJob(GraphJob):
    limits = LoneLimits

    def doubts(self, report: Mapping[str, Any]) -> list[str]:
        blanks = report.get("blank_results")
        return [f"the peers left {count(blanks, 'result')} blank: {_WHY}"] if blanks else []


def blank_rows(parts: Collection[Withholding], sources: Mapping[int, Source]) -> dict[int, Flags]:
    """For each peer of one process, the results to leave blank. Peers not in `sources` are absent.

    The process sees all its peers' results, so they are judged together.
    """
    starts = np.cumsum([0, *(len(part.unknowns) for part in parts)])
    blank = np.zeros(starts[-1], bool)
    home = [part.peer for part in parts]
    others = sorted(sources.keys() - set(home))
    guards = np.array([not sources[peer].allows_lone_values for peer in others], bool)
    if guards.any():
        hosted = _pooled(parts, starts, others)
        terms = hosted.entries.where(hosted.outside)
        _, first, column = np.unique(terms.unknown, return_index=True, return_inverse=True)
        numbers: dict[Hashable, int] = {}
        sites = np.array([numbers.setdefault(sources[peer].site, len(numbers)) for peer in others])
        source = np.searchsorted(others, terms.owner[first])
        site, guarded = sites[source], guards[source]

        # Whatever the slopes: terms that cancel still leave their rounding in the result.
        crowd = dataclasses.replace(terms, owner=site[column]).senders(-1)
        blank[terms.row[(crowd[terms.row] == 1) & guarded[column]]] = True
        for slopes in type(next(iter(parts))).slopes(hosted):
            weight = slopes[hosted.outside] * ~blank[terms.row]
            matrix = csr_array((weight, (terms.row, column)), shape=(len(blank), len(site)))
            blank |= isolating_sums(matrix, site, guarded)
    return dict(zip(home, np.split(blank, starts[1:-1]), strict=True))


def _blanks_of_process(
    brought: Mapping[int, tuple[Withholding, Mapping[int, Source]]],
) -> dict[int, Flags]:
    sources = {peer: source for _, known in brought.values() for peer, source in known.items()}
    return blank_rows([part for part, _ in brought.values()], sources)


def _pooled(parts: Collection[Withholding], starts: Indices, others: list[int]) -> Hosted:
    each = [part.entries.where(part.used()) for part in parts]
    moved = (dataclasses.replace(own, row=own.row + starts[k]) for k, own in enumerate(each))
    entries = joined(*moved)
    unknowns = np.concatenate([part.unknowns for part in parts])
    values = np.concatenate([part.values for part in parts])
    return Hosted(entries, np.isin(entries.owner, others), unknowns, values)
