"""One operator's own files, read against the network's outline, as their peer's input."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array, hstack

from peer.arrays import Flags, Floats, Indices, Sparse
from peer.errors import InputError
from peer.jobs.base import Part, check_rhs
from peer.jobs.custom import Holding, load_function
from peer.jobs.graph_sum import Nodes
from peer.jobs.lstsq import Observations
from peer.jobs.product import Products
from peer.jobs.ratings import Ratings
from peer.jobs.recommend import Catalogue, Users
from peer.jobs.solve import Equations
from peer.jobs.trust import Accounts, Web
from peer.methods.products import paired
from peer.methods.rows import Entries
from peer.methods.system import Block
from peer.net.messages import Brief
from peer.readers.entries import Listed
from peer.readers.graphs import as_graph
from peer.readers.matrices import read_dense, read_matrix, read_some_rows
from peer.readers.pairs import Pairs, in_order, read_and_remark
from peer.readers.tables import read_headed_values, read_observations
from peer.readers.triples import read_triples
from peer.text import Say

_UNLINKED = "which neither this peer nor a neighbour holds. Correct it, or ask the organiser."


@dataclass(frozen=True)
class OwnFiles:
    data: Path | None = None
    rhs: Path | None = None
    values: Path | None = None
    predict: Path | None = None
    top: int | None = None
    code: Path | None = None


def read_own(peer: int, brief: Brief, files: OwnFiles, say: Say) -> Part:
    reader, job = _Reader(peer, brief, files, say), brief.outline.job
    read, takes = {
        "solve": (reader.solve, ["rhs"]),
        "lstsq": (reader.lstsq, [] if brief.outline.target else ["rhs"]),
        "sum": (reader.sum, ["values"]),
        "product": (reader.product, ["values"]),
        "trust": (reader.trust, []),
        "recommend": (reader.recommend, ["predict", "top"]),
    }.get(job, (reader.custom, ["code"]))
    for name, value in vars(files).items():
        if value is not None and name not in ("data", *takes):
            raise InputError(f"this network's job, {job}, takes no --{name}. Drop it.")
    part = read()
    if job in ("solve", "sum", "product", "trust"):
        say(f"this peer holds {reader.held('id')}")
    return part


class _Reader:
    def __init__(self, peer: int, brief: Brief, files: OwnFiles, say: Say) -> None:
        self._peer, self._files, self._say = peer, files, say
        self._outline, self._neighbours = brief.outline, list(brief.neighbours)
        known = sorted(
            (number, name, owner)
            for owner, held in brief.outline.holds.items()
            for name, number in held.items()
        )
        # Of all that this peer and its neighbours hold, in the network's order.
        self._names = [name for _, name, _ in known]
        self._numbers = np.array([number for number, _, _ in known], np.int64)
        self._owners = np.array([owner for _, _, owner in known], np.int64)
        self._mine = np.flatnonzero(self._owners == peer)
        self._unknowns = self._numbers[self._mine]
        self._own_names = [self._names[k] for k in self._mine]

    def solve(self) -> Part:
        path, size, own = self._data("its rows of A"), self._outline.size, self._unknowns
        found = read_some_rows(path, own)
        if isinstance(found, Listed):
            listed, numbers = found, np.arange(found.shape[0]) + 1
        elif found.shape in ((len(own), size), (size, size)):
            listed = Listed.of_dense(found)
            numbers = own if len(found) == len(own) else np.arange(size) + 1
        else:
            raise InputError(
                f"{path} is a {len(found)} × {found.shape[1]} table, and this peer's rows are "
                f"{len(own)} × {size}. If it lists entries, begin it with the line row,col,value."
            )
        matrix = listed.summed(path).tocoo()
        row, column = numbers[matrix.coords[0]], matrix.coords[1] + 1
        if (others := np.setdiff1d(row, own)).size:
            raise InputError(
                f"{path} has entries in row {others[0]}, but this peer holds {self.held('row')}. "
                "List only those, numbered as in the whole system."
            )
        if (empty := np.setdiff1d(own, row)).size:
            raise InputError(f"{path} has nothing in row {empty[0]}, which is this peer's. Add it.")
        if (strange := np.setdiff1d(column, self._numbers)).size:
            raise InputError(f"{path} uses unknown {strange[0]}, {_UNLINKED}")
        if self._files.rhs is None:
            self._say("there is no --rhs, so this peer's part of b is all ones")
        rhs = read_dense(self._files.rhs, own) if self._files.rhs else np.ones((len(own), 1))
        check_rhs(rhs, len(own), self._files.rhs, "this peer's part of A")
        at = np.searchsorted(self._numbers, column)
        entries = Entries(
            np.searchsorted(own, row), self._numbers[at], self._owners[at], matrix.data
        )
        return Equations(Block(self._peer, own, entries, rhs))

    def lstsq(self) -> Part:
        outline, path = self._outline, self._data("its rows of the table")
        columns = self._names[: len(self._names) - outline.intercept]
        if outline.target is not None:
            table = self._choose(path, *read_observations(path), [*columns, outline.target])
            matrix, rhs = csr_array(table[:, :-1]), table[:, -1:]
        elif self._files.rhs is None:
            raise InputError("give this peer's part of the right-hand side with --rhs.")
        else:
            matrix, rhs = read_matrix(path), read_dense(self._files.rhs)
            check_rhs(rhs, matrix.shape[0], self._files.rhs, path)
            if matrix.shape[1] != len(columns):
                raise InputError(
                    f"{path} has {matrix.shape[1]} columns, and the network's matrix has "
                    f"{len(columns)}. Give them all, as a dense table or Matrix Market."
                )
        if outline.intercept:
            matrix = csr_array(hstack([matrix, csr_array(np.ones((len(rhs), 1)))], format="csr"))
        entries = self._entries(matrix, np.arange(len(rhs)))
        used = np.searchsorted(self._numbers, np.union1d(self._unknowns, entries.unknown))
        names, unpenalised = [self._names[k] for k in used], outline.size * outline.intercept
        return Observations(
            self._peer, self._unknowns, entries, rhs, names, outline.size, unpenalised
        )

    def sum(self) -> Part:
        own = self._values()
        edges = read_and_remark(self._data("the edges of its nodes"), self._say, graph=True)
        source, target = edges.renumbered(self._names, self._names)
        inward, outward = np.isin(target, self._mine), np.isin(source, self._mine)
        if self._neighbours and not (inward | outward).any():
            raise InputError(
                f"no edge in {edges.path} touches this peer's {self.held('node')}. Check the ids."
            )
        ours = inward if self._outline.directed else inward | outward
        self._check_known(edges, (source, target), ours)
        if not ours.all():
            self._say(f"left aside {(~ours).sum():,} edges that lead to none of this peer's nodes")
        value = None if edges.value is None else edges.value[ours]
        kept = Pairs(edges.path, self._names, self._names, source[ours], target[ours], value)
        _, weights = as_graph(kept, self._names, directed=self._outline.directed)
        entries = self._entries(weights, self._mine)
        return Nodes(self._peer, self._unknowns, entries, own, self._own_names)

    def product(self) -> Part:
        own, nodes, weight = self._values(), np.empty((0, 3), np.int64), np.empty(0)
        if self._files.data is None:
            self._say("there is no data file, so this peer's nodes only give factors")
        else:
            given = read_triples(self._files.data, self._say)
            nodes, weight = given.places(self._names, _UNLINKED), given.weight
            if (others := np.flatnonzero(~np.isin(nodes[:, 0], self._mine))).size:
                raise given.lines[others[0]].error(
                    f"the receiver is {given.ids[others[0]][0][:40]!r}, but this peer holds "
                    f"{self.held('node')}. List only their pairs."
                )
        row, factors = np.searchsorted(self._mine, nodes[:, 0]), nodes[:, 1:]
        pairs = paired(row, self._numbers[factors], self._owners[factors], weight)
        return Products(self._peer, self._unknowns, pairs, own, self._own_names)

    def trust(self) -> Part:
        rater = rated = np.empty(0, np.int64)
        ratings = np.empty(0)
        if self._files.data is None:
            self._say("there is no data file, so this peer's accounts rate no one")
        else:
            given = read_and_remark(self._files.data, self._say, graph=True)
            rater, rated = given.renumbered(self._names, self._names)
            if (others := np.flatnonzero(~np.isin(rater, self._mine))).size:
                raise InputError(
                    f"{given.where(others[0])}: the rater is "
                    f"{given.firsts[given.first[others[0]]][:40]!r}, but this peer holds "
                    f"{self.held('account')}. List only their ratings."
                )
            self._check_known(given, (rater, rated), np.ones(len(rater), bool))
            ratings = np.ones(len(rater)) if given.value is None else given.value
        name, pretrusted = str(self._files.data), self._outline.pretrusted
        web = Web.cleaned(name, self._names, (rater, rated), ratings, pretrusted)
        entries, first = self._entries(web.trust, self._mine), web.pretrusted[self._mine]
        return Accounts(self._peer, self._unknowns, entries, first, self._own_names)

    def recommend(self) -> Part:
        outline, files = self._outline, self._files
        if (files.predict is None) == (files.top is None):
            raise InputError("give one of --predict PAIRS and --top N.")
        given = read_and_remark(self._data("its users' ratings"), self._say, graph=False)
        asked = read_and_remark(files.predict, self._say, graph=False) if files.predict else None
        own = Ratings.checked(given, asked or files.top or 1)
        if (strange := np.flatnonzero(given.renumbered((), outline.items)[1] < 0)).size:
            item = given.seconds[given.second[strange[0]]]
            raise InputError(
                f"{given.where(strange[0])}: {item[:40]!r} is not in the network's catalogue. "
                "Correct it, or remove the row."
            )
        (lowest, highest), value = outline.ratings, np.asarray(given.value)
        if (wild := np.flatnonzero((value < lowest) | (value > highest))).size:
            raise InputError(
                f"{given.where(wild[0])}: the rating is outside the network's range, "
                f"{lowest:g} to {highest:g}. Correct it."
            )
        place, listed = {item: k for k, item in enumerate(outline.items)}, own.matrix.tocoo()
        column = np.array([place.get(item, -1) for item in own.items])[listed.coords[1]]
        matrix = csr_array((listed.data, (listed.coords[0], column)), (own.rows, len(place)))
        catalogue = Catalogue(outline.items, lowest, highest, outline.holders, outline.peers)
        return Users(self._peer, catalogue, own.users, matrix, own.wanted)

    def custom(self) -> Part:
        if (code := self._files.code) is None:
            raise InputError(
                f"this network runs {self._outline.job}, a job of its own. Get its code from "
                "the organiser, read it, and give it with --code."
            )
        function = load_function(code, self._outline.job)
        return Holding(self._peer, self._neighbours, function, read_dense(self._data("its rows")))

    def _values(self) -> Floats:
        if (path := self._files.values) is None:
            raise InputError("give the values of this peer's nodes with --values.")
        header, names, values = read_headed_values(path)
        # By place alone, two operators could add one's prices to the other's quantities.
        if wanted := list(self._outline.columns):
            values = self._choose(path, header or [], values, wanted)
        elif values.shape[1] > 1:
            raise InputError(
                f"{path} has {values.shape[1]} values for each node, and the network uses one. "
                "Keep just that, or ask the organiser to name them all with --columns."
            )
        place = {name: k for k, name in enumerate(names)}
        if wrong := in_order(place.keys() ^ set(self._own_names)):
            fault = "has a value for" if wrong[0] in place else "has no value for"
            raise InputError(
                f"{path} {fault} {wrong[0][:40]!r}, and this peer holds {self.held('node')}. "
                "List just those."
            )
        return values[[place[name] for name in self._own_names]]

    def _data(self, what: str) -> Path:
        if self._files.data is None:
            raise InputError(f"the job {self._outline.job} needs this peer's data file: {what}.")
        return self._files.data

    def _choose(self, path: Path, names: list[str], table: Floats, wanted: list[str]) -> Floats:
        if missing := [name for name in wanted if name not in names]:
            raise InputError(
                f"{path} has no column {missing[0]!r}. The network needs: {', '.join(wanted[:30])}."
            )
        self._say(
            f"the network uses {len(wanted)} of its {len(names)} columns: {', '.join(wanted)}"
        )
        return table[:, [names.index(name) for name in wanted]]

    def _check_known(self, pairs: Pairs, ends: tuple[Indices, Indices], used: Flags) -> None:
        if (strange := np.flatnonzero(used & ((ends[0] < 0) | (ends[1] < 0)))).size:
            row = strange[0]
            first, second = pairs.firsts[pairs.first[row]], pairs.seconds[pairs.second[row]]
            name = first if ends[0][row] < 0 else second
            raise InputError(f"{pairs.where(row)} names {name[:40]!r}, {_UNLINKED}")

    def _entries(self, matrix: Sparse, rows: Indices) -> Entries:
        """Those in `rows`, which rise, of a matrix with a column for each known id."""
        listed = matrix.tocoo()
        ours = np.isin(listed.coords[0], rows)
        row, column = (end[ours] for end in listed.coords)
        place = np.searchsorted(rows, row)
        return Entries(place, self._numbers[column], self._owners[column], listed.data[ours])

    def held(self, noun: str) -> str:
        names = self._own_names
        more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
        return f"{noun}{'s' * (len(names) > 1)} {', '.join(n[:40] for n in names[:8])}{more}"
