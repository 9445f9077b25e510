"""The arguments of `trust`: the whole problem, its public outline, and one operator's part."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from peer.errors import InputError
from peer.jobs.file_options import PairOptions
from peer.jobs.inputs import OwnInput, WholeInput
from peer.jobs.outlines import ByOwners, Neighbours, parse_names
from peer.jobs.part import Part, Problem
from peer.jobs.site import Site
from peer.jobs.trust.part import Accounts, TrustGraph
from peer.net.outline import Outline
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import Meaning, Pairs
from peer.text import Say, count, split_names

_Pretrusted = Annotated[
    str | None, Option(metavar="ID,ID", help="The accounts trusted at first. Default: all.")
]


_RATINGS = Meaning("rater", "rated account", "rating", graph=True)


@dataclass(frozen=True, kw_only=True)
class _Edges(PairOptions):
    undirected: Annotated[
        bool | None, Option("--undirected", help="Take each row for a rating both ways.")
    ] = None

    def read_edges(self, path: Path, say: Say) -> Pairs:
        given = read_pairs(path, _RATINGS, say, self.how)
        return given.both_ways() if self.undirected else given


@dataclass(frozen=True)
class TrustInput(_Edges, WholeInput):
    """Rank accounts by EigenTrust. No one sees another's ratings, or another's scores."""

    edges: Annotated[Path, Argument(metavar="EDGES", help="Rows of rater, rated and any rating.")]
    pretrusted: _Pretrusted = None

    def read(self, say: Say) -> Problem:
        given = self.read_edges(self.edges, say)
        ids = given.nodes()
        rater, rated = given.renumbered(ids, ids)
        ratings = np.ones(len(rater)) if given.value is None else given.value
        chosen = None if self.pretrusted is None else split_names(self.pretrusted)
        web = TrustGraph.cleaned(str(self.edges), ids, (rater, rated), ratings, chosen)
        own = int((rater == rated).sum())
        ignored = f"; ignored {count(own, 'self-rating')}" if own else ""
        say(f"read {count(len(rater), 'rating')} among {count(len(ids), 'account')}{ignored}")
        return web


@dataclass(frozen=True)
class TrustDescription(ByOwners):
    """Rank accounts by EigenTrust. --owners lists accounts."""

    pretrusted: _Pretrusted = None

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        chosen = tuple(parse_names(self.pretrusted, "pretrusted")) or None
        links, outline = self.outlined("trust", say, pretrusted=chosen)
        if strangers := set(chosen or ()).difference(*outline.holds.values()):
            raise InputError(f"--pretrusted names {min(strangers)[:40]!r}, which no peer holds.")
        return links, outline


@dataclass(frozen=True)
class OwnRatings(_Edges, OwnInput):
    def read(self, site: Site) -> Part:
        rater = rated = np.empty(0, np.int64)
        ratings = np.empty(0)
        if site.data is None:
            site.say("there is no data file, so this peer's accounts rate no one")
        else:
            given = self.read_edges(site.data, site.say)
            rater, rated = given.renumbered(site.names, site.names)
            ours = np.isin(rater, site.mine)
            # Of an edge that goes both ways, the other way is the other account's to give.
            back = np.isin(rated, site.mine) & (False if given.mutual is None else given.mutual)
            if (others := np.flatnonzero(~ours & ~back)).size:
                raise InputError(
                    f"{given.where(others[0])}: the rater is "
                    f"{given.firsts[given.first[others[0]]][:40]!r}, but this peer holds "
                    f"{site.held('account')}. List only their ratings."
                )
            site.check_known(given, (rater, rated), ours)
            rater, rated = rater[ours], rated[ours]
            ratings = np.ones(len(rater)) if given.value is None else given.value[ours]
        name, pretrusted = str(site.data), site.outline.pretrusted
        web = TrustGraph.cleaned(name, site.names, (rater, rated), ratings, pretrusted)
        entries, first = site.entries(web.weights, site.mine), web.values[site.mine]
        return Accounts(site.peer, site.unknowns, entries, first, site.own_names)
