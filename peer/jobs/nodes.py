"""What the jobs on a graph share: each peer holds some named nodes, with values and edges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Self

import numpy as np
from typer import Option

from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.id_lists import in_order
from peer.jobs.file_options import FileOptions
from peer.jobs.flows import Flows
from peer.jobs.inputs import OwnInput
from peer.jobs.outlines import ByOwners, parse_names
from peer.jobs.part import Part
from peer.jobs.row_blocks import joined, load_rows, share_out, store_rows
from peer.jobs.site import Site
from peer.methods.rows import Entries
from peer.methods.start import LARGEST
from peer.net.settings import Settings
from peer.readers.id_tables import read_values
from peer.readers.options import Reading
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import Meaning, Pairs
from peer.store.peer_folder import Arrays

NO_VALUES = "give the nodes' values with --values."
Values = Annotated[
    Path | None, Option(metavar="V", help="A table of each node's id and one or more values.")
]


@dataclass(frozen=True)
class Nodes(Part):
    peer: int
    unknowns: Indices
    entries: Entries
    values: Floats
    names: Sequence[str]

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        unknowns, entries, values = load_rows(peer, arrays, square=True)
        names = [str(name) for name in arrays["names"].reshape(len(unknowns))]
        part = cls(peer, unknowns, entries, values, names)
        part.check_loaded()
        return part

    def check_loaded(self) -> None:
        """Raise ValueError if its job would never have stored this."""

    def arrays(self) -> Arrays:
        names = np.array(self.names, str)
        return store_rows(self.unknowns, self.entries, self.values) | {"names": names}

    def flows(self, settings: Settings) -> Flows:
        return Flows.inward(self.peer, self.entries)

    def check(self, settings: Settings) -> None:
        if max(np.abs(self.values).max(), np.abs(self.entries.weight).max(initial=0)) > LARGEST:
            raise InputError(f"a value or weight over {LARGEST:g} would overflow. Rescale it.")

    def with_diagonal(self, entries: Entries, diagonal: Floats) -> Entries:
        rows = np.arange(len(self.unknowns))
        return joined(
            entries, Entries(rows, self.unknowns, np.full_like(rows, self.peer), diagonal)
        )

    def held(self) -> Sequence[str]:
        return self.names


@dataclass(frozen=True)
class WholeGraph:
    """Every node's row of weights and its values, before they are split among the peers."""

    name: str
    weights: Sparse
    values: Floats
    ids: Sequence[str]
    part: ClassVar[Callable[..., Nodes]]

    @property
    def rows(self) -> int:
        return len(self.ids)

    def split(self, peers: int) -> dict[int, Part]:
        return {
            peer: type(self).part(peer, unknowns, entries, self.values[rows], self.ids[rows])
            for peer, rows, unknowns, entries in share_out(self.weights, peers)
        }


@dataclass(frozen=True, kw_only=True)
class ByColumns(ByOwners):
    columns: Annotated[
        str | None, Option(metavar="A,B", help="The values' names, if each node has several.")
    ] = None

    def names(self) -> tuple[str, ...]:
        return tuple(parse_names(self.columns, "columns"))


@dataclass(frozen=True)
class OwnValues(FileOptions, OwnInput):
    values: Annotated[Path | None, Option(metavar="V", help="Its nodes' ids and values.")] = None

    def read_values(self, site: Site) -> Floats:
        if (path := self.values) is None:
            raise InputError("give the values of this peer's nodes with --values.")
        # By place alone, two operators could add one's prices to the other's quantities.
        given = read_values(path, site.say, self.how.for_others(), site.outline.columns)
        names, values = given.ids, given.values
        if values.shape[1] > 1 and not site.outline.columns:
            raise InputError(
                f"{path} has {values.shape[1]} values for each node, and the network uses one. "
                "Keep just that, or ask the organiser to name them all with --columns."
            )
        place = {name: k for k, name in enumerate(names)}
        if wrong := in_order(place.keys() ^ set(site.own_names)):
            fault = "has a value for" if wrong[0] in place else "has no value for"
            raise InputError(
                f"{path} {fault} {wrong[0][:40]!r}, and this peer holds {site.held('node')}. "
                "List just those."
            )
        return values[[place[name] for name in site.own_names]]


def read_own_edges(site: Site, meaning: Meaning, how: Reading, *, directed: bool) -> Pairs:
    """Those edges of the data file that lead to this peer's nodes, among the ids that it knows."""
    edges = read_pairs(site.needed_data("the edges of its nodes"), meaning, site.say, how)
    source, target = edges.renumbered(site.names, site.names)
    inward, outward = np.isin(target, site.mine), np.isin(source, site.mine)
    if site.neighbours and not (inward | outward).any():
        raise InputError(
            f"no edge in {edges.path} touches this peer's {site.held('node')}. Check the ids."
        )
    ours = inward if directed else inward | outward
    site.check_known(edges, (source, target), ours)
    if not ours.all():
        site.say(f"left aside {(~ours).sum():,} edges that lead to none of this peer's nodes")
    value = None if edges.value is None else edges.value[ours]
    return Pairs(edges.origin, site.names, site.names, source[ours], target[ours], value)
