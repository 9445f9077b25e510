"""The arguments of `recommend`: the whole problem, its public outline, and one operator's part."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from scipy.sparse import csr_array
from typer import Argument, Option

from peer.errors import InputError
from peer.jobs.file_options import PairOptions, with_fields
from peer.jobs.inputs import OwnInput, WholeInput
from peer.jobs.outlines import Description, Neighbours, PeerCount, link_around
from peer.jobs.part import Part, Problem
from peer.jobs.recommend.part import Catalogue, Users
from peer.jobs.recommend.ratings import Ratings, remarks
from peer.jobs.row_blocks import spread_hubs
from peer.jobs.site import Site
from peer.methods.start import LARGEST, SMALLEST
from peer.net.outline import Outline
from peer.readers.id_tables import read_items
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import Meaning, Pairs
from peer.text import Say, count

_GIVEN = Meaning("user", "item", "rating", graph=False, gaps="skipped")
_ASKED = Meaning("user", "item", "true rating", graph=False, gaps="all or none")


@dataclass(frozen=True, kw_only=True)
class _Questions(PairOptions):
    predict: Annotated[
        Path | None, Option(metavar="PAIRS", help="Rows of user, item and any true rating.")
    ] = None
    predict_fields: Annotated[
        str | None, Option(metavar="A,B[,C]", help="As --fields, for the file of --predict.")
    ] = None
    top: Annotated[
        int | None,
        Option(metavar="N", min=1, max=10**9, help="Give each user's N best unrated items."),
    ] = None

    def check_one_given(self) -> None:
        if (self.predict is None) == (self.top is None):
            raise InputError("give one of --predict PAIRS and --top N.")

    def read_files(self, path: Path, say: Say) -> tuple[Pairs, Pairs | None, Ratings]:
        given, asked = read_pairs(path, _GIVEN, say, self.how), None
        if self.predict:
            how = with_fields(self.how.for_others(), self.predict_fields, "--predict-fields")
            asked = read_pairs(self.predict, _ASKED, say, how)
        ratings = Ratings.checked(given, asked or self.top or 1)
        for remark in remarks(given, ratings):
            say(remark)
        return given, asked, ratings


@dataclass(frozen=True)
class RecommendInput(_Questions, WholeInput):
    """Predict ratings. Each peer keeps its users' ratings, and learns their predictions."""

    ratings: Annotated[Path, Argument(metavar="RATINGS", help="Rows of user, item and rating.")]

    def read(self, say: Say) -> Problem:
        self.check_one_given()
        return self.read_structure(say)

    def read_structure(self, say: Say) -> Problem:
        given, asked, problem = self.read_files(self.ratings, say)
        if asked:
            user, item = asked.renumbered(given.firsts, given.seconds)
            if unknown := int(((user < 0) | (item < 0)).sum()):
                say(
                    f"{unknown:,} of {count(len(user), 'pair')} to predict name an unknown user "
                    "or item, and get the baseline"
                )
        return problem

    def check_array_output(self) -> None:
        if self.top:
            raise InputError("a .npy file has no place for the items of --top. Write CSV.")


@dataclass(frozen=True)
class RecommendDescription(Description):
    """Predict ratings. Each peer brings any number of users."""

    peers: PeerCount
    items: Annotated[Path, Option(metavar="F", help="The catalogue: an item's id on each line.")]
    ratings: Annotated[
        tuple[float, float], Option(metavar="LOW HIGH", help="The lowest and the highest rating.")
    ]

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        lowest, highest = self.ratings
        if not (SMALLEST <= highest - lowest < math.inf and max(-lowest, highest) <= LARGEST):
            raise InputError("--ratings needs a lower number and then a higher, such as 1 5.")
        holders, items = tuple(spread_hubs(self.peers)), tuple(read_items(self.items, say))
        return link_around(holders, self.peers), Outline(
            job="recommend", peers=self.peers, items=items, ratings=self.ratings, holders=holders
        )


@dataclass(frozen=True)
class OwnUsers(_Questions, OwnInput):
    def read(self, site: Site) -> Part:
        self.check_one_given()
        outline = site.outline
        given, _, own = self.read_files(site.needed_data("its users' ratings"), site.say)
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
        return Users(site.peer, catalogue, own.users, matrix, own.wanted)
