"""The arguments of `product`: the whole problem, its public outline, and one operator's part."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument

from peer.arrays import Indices
from peer.errors import InputError
from peer.id_lists import in_order, places_among
from peer.jobs.file_options import FileOptions
from peer.jobs.inputs import WholeInput
from peer.jobs.nodes import NO_VALUES, ByColumns, OwnValues, Values
from peer.jobs.outlines import Neighbours
from peer.jobs.part import Part, Problem
from peer.jobs.product.part import Pairing, Products
from peer.jobs.site import UNLINKED, Site
from peer.methods.products import paired
from peer.net.outline import Outline
from peer.readers.id_tables import Triples, read_triples, read_values
from peer.text import Say


@dataclass(frozen=True)
class ProductInput(FileOptions, WholeInput):
    """Each receiver learns the sum of weight × value(first) × value(second) over its pairs."""

    pairs: Annotated[
        Path, Argument(metavar="PAIRS", help="Rows of receiver, first, second and any weight.")
    ]
    values: Values = None

    def read(self, say: Say) -> Problem:
        if self.values is None:
            raise InputError(NO_VALUES)
        return self.read_structure(say)

    def read_structure(self, say: Say) -> Problem:
        given = read_triples(self.pairs, say, self.how)
        if self.values:
            table = read_values(self.values, say, self.how.for_others())
            names, values = table.ids, table.values
        else:
            names = in_order(id_ for column in given.ids for id_ in column.levels)
            values = np.zeros((len(names), 1))
        nodes = _places(given, names, "which has no value. Add it to --values.")
        return Pairing(str(self.pairs), nodes, given.weight, values, names)


@dataclass(frozen=True)
class ProductDescription(ByColumns):
    """Each node learns a weighted sum of products of two values. --owners lists nodes."""

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        return self.outlined("product", say, columns=self.names())


@dataclass(frozen=True)
class OwnPairs(OwnValues):
    def read(self, site: Site) -> Part:
        own, nodes, weight = self.read_values(site), np.empty((0, 3), np.int64), np.empty(0)
        if site.data is None:
            site.say("there is no data file, so this peer's nodes only give factors")
        else:
            given = read_triples(site.data, site.say, self.how)
            nodes, weight = _places(given, site.names, UNLINKED), given.weight
            if (others := np.flatnonzero(~np.isin(nodes[:, 0], site.mine))).size:
                raise given.table.error(
                    others[0],
                    f"the receiver is {given.id_at(others[0], 0)[:40]!r}, but this peer holds "
                    f"{site.held('node')}. List only their pairs.",
                )
        row, factors = np.searchsorted(site.mine, nodes[:, 0]), nodes[:, 1:]
        pairs = paired(row, site.numbers[factors], site.owners[factors], weight)
        return Products(site.peer, site.unknowns, pairs, own, site.own_names)


def _places(given: Triples, names: Sequence[str], fault: str) -> Indices:
    """Of each id among `names`. `fault` says what is wrong with any other."""
    found = np.column_stack([places_among(ids.levels, names)[ids.codes] for ids in given.ids])
    for row, column in np.argwhere(found < 0)[:1]:
        header = " If it is a header, write receiver,first,second." * bool((found[0] < 0).all())
        name = given.id_at(row, column)
        raise given.table.error(row, f"it names {name[:40]!r}, {fault}{header}")
    return found
