"""What an organiser describes: the public facts that make a network's topology and outline.

Subclasses are dataclasses, whose fields are the arguments of `bootstrap init`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Option

from peer.errors import InputError
from peer.id_lists import in_order
from peer.ids import parse_peer
from peer.net.outline import Outline
from peer.readers.id_tables import read_owners
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import LINKS, Pairs
from peer.text import Say, split_names

Neighbours: TypeAlias = dict[int, tuple[int, ...]]
_MOST_ALL_LINKED = 1000
PeerCount = Annotated[
    int, Option(metavar="N", min=1, max=100_000, help="How many peers there are.")
]


class Description(ABC):
    """Its docstring is the job's line in `--help`."""

    @abstractmethod
    def outline(self, say: Say) -> tuple[Neighbours, Outline]: ...


@dataclass(frozen=True, kw_only=True)
class ByTopology(Description):
    topology: Annotated[
        Path | None, Option(metavar="F", help="An edge list of peer ids: who computes with whom.")
    ] = None
    peers: Annotated[
        int | None,
        Option(metavar="N", min=1, max=_MOST_ALL_LINKED, help="Instead: N peers, all linked."),
    ] = None

    def links(self, say: Say) -> Neighbours:
        if self.topology and self.peers is None:
            return neighbours_of(read_pairs(self.topology, LINKS, say))
        if self.peers and self.topology is None:
            return link_around(range(1, self.peers + 1), self.peers)
        raise InputError("give one of --topology F and --peers N.")


@dataclass(frozen=True, kw_only=True)
class ByOwners(ByTopology):
    owners: Annotated[
        Path | None,
        Option(metavar="F", help="Rows of an id and its peer. Default: peer N holds just id N."),
    ] = None

    def outlined(
        self, job: str, say: Say, *, rows: bool = False, **more: Any
    ) -> tuple[Neighbours, Outline]:
        links = self.links(say)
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


def link_around(centres: Collection[int], peers: int) -> Neighbours:
    """Link each of `centres` to every peer."""
    everyone, hubs = range(1, peers + 1), sorted(centres)
    if peers * len(hubs) > _MOST_ALL_LINKED**2:
        raise InputError(f"that would take over {_MOST_ALL_LINKED**2:,} links. Use fewer --peers.")
    return {p: tuple(q for q in (everyone if p in centres else hubs) if q != p) for p in everyone}


def with_hubs(links: Neighbours, wanted: int) -> Neighbours:
    """Link that many of the best-linked peers to all others, if they are not yet."""
    hubs = set(sorted(links, key=lambda peer: -len(links[peer]))[:wanted])
    return {
        peer: tuple(sorted({*others, *(links if peer in hubs else hubs)} - {peer}))
        for peer, others in links.items()
    }


def parse_names(text: str | None, option: str) -> list[str]:
    if not all(names := [] if text is None else split_names(text)):
        raise InputError(f"--{option} has an empty name. Separate names with single commas.")
    return names


def neighbours_of(pairs: Pairs) -> Neighbours:
    """Links go both ways. A peer with none is listed as linked to itself."""
    linked: dict[int, set[int]] = {}
    for row, ends in enumerate(zip(pairs.first.tolist(), pairs.second.tolist(), strict=True)):
        names = pairs.firsts[ends[0]], pairs.seconds[ends[1]]
        if wrong := [name for name in names if parse_peer(name) is None]:
            raise InputError(
                f"{pairs.where(row)}: {wrong[0][:40]!r} is not a peer's id. Number peers from 1."
            )
        a, b = map(int, names)
        linked.setdefault(a, set()).add(b)
        linked.setdefault(b, set()).add(a)
    if not linked:
        raise InputError(f"{pairs.path} has no links. List a pair of peer ids on each line.")
    return {peer: tuple(sorted(others - {peer})) for peer, others in sorted(linked.items())}
