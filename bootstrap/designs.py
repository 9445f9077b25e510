"""Each job's arguments to `bootstrap init`: the public facts that make its outline and topology."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Argument, Option

from peer.cli.shell import say
from peer.errors import InputError
from peer.jobs.base import blocks
from peer.jobs.ratings import choose_holders
from peer.jobs.table import check_custom_name
from peer.methods.start import LARGEST, SMALLEST
from peer.net.outline import Outline
from peer.readers.network_files import read_items, read_owners, read_topology
from peer.readers.pairs import in_order
from peer.readers.tables import split_names

Links: TypeAlias = dict[int, tuple[int, ...]]

_MOST_ALL_LINKED = 1000
PeerCount = Annotated[
    int, Option(metavar="N", min=1, max=100_000, help="How many peers there are.")
]


class Design:
    def draw(self) -> tuple[Links, Outline]:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class _Linked(Design):
    topology: Annotated[
        Path | None, Option(metavar="F", help="An edge list of peer ids: who computes with whom.")
    ] = None
    peers: Annotated[
        int | None,
        Option(metavar="N", min=1, max=_MOST_ALL_LINKED, help="Instead: N peers, all linked."),
    ] = None

    def links(self) -> Links:
        if self.topology and self.peers is None:
            return read_topology(self.topology, say)
        if self.peers and self.topology is None:
            return _around(range(1, self.peers + 1), self.peers)
        raise InputError("give one of --topology F and --peers N.")


@dataclass(frozen=True, kw_only=True)
class _Owned(_Linked):
    owners: Annotated[
        Path | None,
        Option(metavar="F", help="Rows of an id and its peer. Default: peer N holds just id N."),
    ] = None

    def outlined(self, job: str, *, rows: bool = False, **more: Any) -> tuple[Links, Outline]:
        links = self.links()
        owner = read_owners(self.owners, rows=rows) if self.owners else {str(p): p for p in links}
        if stray := next((id_ for id_, peer in owner.items() if peer not in links), None):
            raise InputError(
                f"{self.owners} gives {stray[:40]!r} to peer {owner[stray]}, "
                "which is not in the topology. Add it there."
            )
        if idle := links.keys() - owner.values():
            raise InputError(f"{self.owners} gives peer {min(idle)} nothing. Give it an id.")
        holds: dict[int, dict[str, int]] = {peer: {} for peer in links}
        for number, id_ in enumerate(in_order(owner), start=1):
            if rows and id_ != str(number):
                raise InputError(f"no peer holds row {number}. List every row with --owners.")
            holds[owner[id_]][id_] = number
        return links, Outline(job=job, peers=len(links), holds=holds, size=len(owner), **more)


@dataclass(frozen=True)
class Solve(_Owned):
    """Solve Ax = b. --owners lists rows, singly or as runs such as 1-6."""

    def draw(self) -> tuple[Links, Outline]:
        return self.outlined("solve", rows=True)


@dataclass(frozen=True, kw_only=True)
class _Valued(_Owned):
    columns: Annotated[
        str | None, Option(metavar="A,B", help="The values' names, if each node has several.")
    ] = None

    def names(self) -> tuple[str, ...]:
        return () if self.columns is None else tuple(_names(self.columns, "columns"))


@dataclass(frozen=True)
class Sum(_Valued):
    """Each node learns the weighted sum of its neighbours' values. --owners lists nodes."""

    directed: Annotated[
        bool, Option("--directed", help="Send values only from an edge's first node to its second.")
    ] = False

    def draw(self) -> tuple[Links, Outline]:
        return self.outlined("sum", directed=self.directed, columns=self.names())


@dataclass(frozen=True)
class Product(_Valued):
    """Each node learns a weighted sum of products of two values. --owners lists nodes."""

    def draw(self) -> tuple[Links, Outline]:
        return self.outlined("product", columns=self.names())


@dataclass(frozen=True)
class Trust(_Owned):
    """Rank accounts by EigenTrust. --owners lists accounts."""

    pretrusted: Annotated[
        str | None, Option(metavar="ID,ID", help="The accounts trusted at first. Default: all.")
    ] = None

    def draw(self) -> tuple[Links, Outline]:
        chosen = None if self.pretrusted is None else tuple(_names(self.pretrusted, "pretrusted"))
        links, outline = self.outlined("trust", pretrusted=chosen)
        if strangers := set(chosen or ()).difference(*outline.holds.values()):
            raise InputError(f"--pretrusted names {min(strangers)[:40]!r}, which no peer holds.")
        return links, outline


@dataclass(frozen=True)
class LeastSquares(Design):
    """Least squares or linear regression. Each peer brings any number of rows."""

    peers: PeerCount
    columns: Annotated[
        str,
        Option(metavar="A,B|N", help="With --target, the columns to predict from; else how many."),
    ]
    target: Annotated[str | None, Option(metavar="COLUMN", help="The column to predict.")] = None
    intercept: Annotated[bool, Option("--intercept", help="Fit a constant too.")] = False

    def draw(self) -> tuple[Links, Outline]:
        if self.target is not None:
            names = _names(self.columns, "columns")
        elif re.fullmatch(r"[1-9][0-9]{0,5}", self.columns):
            names = [str(column + 1) for column in range(int(self.columns))]
        else:
            raise InputError("give --columns as a number, or as names together with --target.")
        names += ["intercept"] * self.intercept
        if len({*names, self.target}) <= len(names):
            raise InputError("a name comes twice in --columns, --target and --intercept. Drop one.")
        runs = enumerate(blocks(len(names), self.peers), start=1)
        holds = {peer: {names[k]: k + 1 for k in run} for peer, run in runs if run}
        return _around(holds, self.peers), Outline(
            job="lstsq",
            peers=self.peers,
            holds=holds,
            size=len(names),
            target=self.target,
            intercept=self.intercept,
        )


@dataclass(frozen=True)
class Recommend(Design):
    """Predict ratings. Each peer brings any number of users."""

    peers: PeerCount
    items: Annotated[Path, Option(metavar="F", help="The catalogue: an item's id on each line.")]
    ratings: Annotated[
        tuple[float, float], Option(metavar="LOW HIGH", help="The lowest and the highest rating.")
    ]

    def draw(self) -> tuple[Links, Outline]:
        lowest, highest = self.ratings
        if not (SMALLEST <= highest - lowest < math.inf and max(-lowest, highest) <= LARGEST):
            raise InputError("--ratings needs a lower number and then a higher, such as 1 5.")
        holders, items = tuple(choose_holders(self.peers)), tuple(read_items(self.items, say))
        return _around(holders, self.peers), Outline(
            job="recommend", peers=self.peers, items=items, ratings=self.ratings, holders=holders
        )


@dataclass(frozen=True)
class Custom(_Linked):
    """Run an async function of your own. Each operator gives its code to `peer init`."""

    function: Annotated[str, Argument(metavar="FUNCTION", help="Its name.")]

    def draw(self) -> tuple[Links, Outline]:
        check_custom_name(self.function, "just the name")
        links = self.links()
        return links, Outline(job=self.function, peers=len(links))


def _around(centres: Collection[int], peers: int) -> Links:
    """Link each of `centres` to every peer."""
    everyone, hubs = range(1, peers + 1), sorted(centres)
    if peers * len(hubs) > _MOST_ALL_LINKED**2:
        raise InputError(f"that would take over {_MOST_ALL_LINKED**2:,} links. Use fewer --peers.")
    return {p: tuple(q for q in (everyone if p in centres else hubs) if q != p) for p in everyone}


def _names(text: str, option: str) -> list[str]:
    if not all(names := split_names(text)):
        raise InputError(f"--{option} has an empty name. Separate names with single commas.")
    return names


DESIGNS: dict[str, type[Design]] = {
    "solve": Solve,
    "lstsq": LeastSquares,
    "sum": Sum,
    "product": Product,
    "trust": Trust,
    "recommend": Recommend,
    "custom": Custom,
}
