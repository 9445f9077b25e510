"""Collaborative filtering. A peer holds some users' ratings, and gets those users' predictions."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Indices, Sparse
from peer.errors import JobError
from peer.ids import name_peers
from peer.jobs.flows import Flows
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.recommend.baselines import Baselines, fit_exact_baselines, fit_noisy_baselines
from peer.jobs.recommend.bell_koren import BellKoren, fit_bell_koren
from peer.jobs.recommend.footprint import open_footprint, require
from peer.jobs.recommend.habits import Habits, fit_habits
from peer.jobs.recommend.holders import Holders
from peer.jobs.recommend.item_weights import ItemWeights, fit_item_weights
from peer.jobs.recommend.options import SEALING, RecommendOptions
from peer.jobs.recommend.sealed import Scores, fit_sealed
from peer.jobs.sealing import Choice
from peer.methods.node import Node
from peer.methods.party_progress import reported
from peer.net.messages import Facts
from peer.net.settings import Settings
from peer.sealed.seats import Seats
from peer.store.peer_folder import Arrays
from peer.store.results import Result
from peer.tasks import in_threads

Model: TypeAlias = Scores | BellKoren | ItemWeights
NO_ITEMS = (
    "no item has enough raters, so the model is empty and the predictions are mere baselines. "
    "Under --model sealed the raters must also be at several processes, since one process counts "
    "for at most half of --min-raters, or a third among five processes or more. Bring more "
    "ratings of the items that the sites share, or lower --min-raters."
)


@dataclass(frozen=True)
class Catalogue:
    """What all peers know alike."""

    items: Sequence[str]
    lowest: float
    highest: float
    holders: Sequence[int]
    peers: int

    @property
    def unit(self) -> float:
        """The models count in this, so that one ridge suits any scale. It is 1 for five stars."""
        span = self.highest - self.lowest
        return float(2.0 ** round(math.log2(span / 4))) if span else 1.0

    def digest(self) -> bytes:
        # Peers compare this, so the names of the class and its fields are part of the protocol.
        return hashlib.sha256(repr(self).encode()).digest()


@dataclass(frozen=True)
class Questions:
    """Pairs to predict, with any true ratings. An item may be outside the catalogue."""

    user: Indices
    item: Sequence[str]
    truth: Floats | None


@dataclass(frozen=True)
class Users(Part):
    peer: int
    catalogue: Catalogue
    names: Sequence[str]
    ratings: Sparse
    wanted: Questions | int  # a number asks for that many of each user's best items

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        names, items = (_texts(arrays, key) for key in ("names", "items"))
        lowest, highest = map(float, arrays["range"])
        holders = [int(holder) for holder in arrays["holders"]]
        catalogue = Catalogue(items, lowest, highest, holders, int(arrays["peers"]))
        values = arrays["values"].astype(np.float64, casting="safe")
        ratings = csr_array((values, (arrays["user"], arrays["item"])), (len(names), len(items)))
        if not (holders and ((lowest <= ratings.data) & (ratings.data <= highest)).all()):
            raise ValueError("not ratings of this catalogue")
        if "top" in arrays:
            return cls(peer, catalogue, names, ratings, max(int(arrays["top"]), 0))
        item = _texts(arrays, "asked_item")
        user = arrays["asked_user"].astype(np.int64, casting="safe").reshape(len(item))
        truth = arrays["truth"].astype(np.float64).reshape(len(item)) if "truth" in arrays else None
        if ((user < 0) | (user >= len(names))).any():
            raise ValueError("not this peer's users")
        return cls(peer, catalogue, names, ratings, Questions(user, item, truth))

    def arrays(self) -> Arrays:
        catalogue, listed, wanted = self.catalogue, self.ratings.tocoo(), self.wanted
        arrays: Arrays = {
            "items": np.array(catalogue.items, str),
            "range": np.array([catalogue.lowest, catalogue.highest]),
            "holders": np.array(catalogue.holders),
            "peers": np.array(catalogue.peers),
            "names": np.array(self.names, str),
            "user": listed.coords[0],
            "item": listed.coords[1],
            "values": listed.data,
        }
        if isinstance(wanted, int):
            return arrays | {"top": np.array(wanted)}
        arrays |= {"asked_user": wanted.user, "asked_item": np.array(wanted.item, str)}
        return arrays if wanted.truth is None else arrays | {"truth": wanted.truth}

    def flows(self, settings: Settings) -> Flows:
        return Flows.unweighted(self.peer, [h for h in self.catalogue.holders if h != self.peer])

    def held(self) -> Sequence[str]:
        return self.names

    def choose(self, settings: Settings, committee: Seats | None) -> Choice:
        return SEALING.choose(settings, committee)

    async def run(self, node: Node, settings: Settings) -> Outcome:
        choice = self.choose(settings, node.seats)
        catalogue, options = self.catalogue, RecommendOptions.of(choice.settings)
        await self._agree(node)
        holders = Holders(node, catalogue.holders, catalogue.peers)
        scaled = self.ratings.copy()
        scaled.data = (scaled.data - catalogue.lowest) / catalogue.unit
        node.progress.report(0, None)
        model: Model
        if options.model == "sealed":
            base = await fit_noisy_baselines(node, holders, scaled, options.min_raters)
            model = await fit_sealed(node, holders, base)
            habits = fit_habits(scaled, base, model)
        else:
            base = await fit_exact_baselines(node, holders, scaled, options.min_raters)
            items = len(base.modelled)
            require(open_footprint(len(np.unique(base.residuals.indices)), items), items)
            fit = fit_item_weights if options.model == "weights" else fit_bell_koren
            model, habits = await fit(node, holders, base, settings), None

        predictor = _Predictor(catalogue, base, model, habits)
        errors = np.empty(0)
        if isinstance(self.wanted, int):
            result = await self._best(predictor, self.wanted)
        else:
            result = await self._answer(predictor, self.wanted)
            if self.wanted.truth is not None:
                errors = (result.values[:, 0] - self.wanted.truth) / catalogue.unit
        own = np.array([errors @ errors, len(errors), holders.single_term], np.float64)
        square, tested, single = await node.global_sum(own)

        facts: Facts = direct_facts(holders.rounds) | {
            **choice.facts(),
            "model": options.model,
            "items": len(catalogue.items),
            "ratings": base.ratings,
            "modelled_items": len(base.modelled),
            "rmse": math.sqrt(square / round(tested)) * catalogue.unit if round(tested) else None,
            "single_term_peers": round(single),
        }
        if isinstance(model, ItemWeights):
            start = "masked" if settings.masked_start else "zero"
            facts |= {"method": "cg", "start": start, "residual": reported(model.residual)}
        if isinstance(model, Scores):
            facts["gain"] = model.gain
        return Outcome(result, facts, [NO_ITEMS] * (not len(base.modelled)))

    async def _agree(self, node: Node) -> None:
        digest = self.catalogue.digest()
        theirs = await node.tell("catalogue", dict.fromkeys(node.neighbours, digest))
        if others := [peer for peer, told in theirs.items() if told != digest]:
            raise JobError(
                f"its catalogue differs from that of {name_peers(others)}. "
                "Their folders must come from one `bootstrap init` or one split."
            )

    async def _answer(self, predict: "_Predictor", asked: Questions) -> Result:
        place = {item: k for k, item in enumerate(self.catalogue.items)}
        item = np.array([place.get(name, -1) for name in asked.item], np.int64)
        order = np.argsort(asked.user, kind="stable")
        users, starts = np.unique(asked.user[order], return_index=True)
        groups = np.split(order, starts)[1:]
        work = [partial(predict, u, item[at]) for u, at in zip(users, groups, strict=True)]
        values = np.empty(len(item))
        values[order] = np.concatenate([np.empty(0), *await in_threads(work)])
        ids = [(self.names[u], name) for u, name in zip(asked.user, asked.item, strict=True)]
        return self._result(ids, values)

    async def _best(self, predict: "_Predictor", count: int) -> Result:
        def rank(user: int) -> tuple[Indices, Floats]:
            unrated = np.ones(len(self.catalogue.items), bool)
            unrated[_row(self.ratings, user)[0]] = False
            items = np.flatnonzero(unrated)
            values = predict(user, items)
            # Rounded, or the noise of the sums would order items that are truly tied.
            best = np.argsort(-np.round(values / self.catalogue.unit, 8), kind="stable")[:count]
            return items[best], values[best]

        ranked = await in_threads([partial(rank, user) for user in range(len(self.names))])
        ids = [
            (name, self.catalogue.items[item])
            for name, (items, _) in zip(self.names, ranked, strict=True)
            for item in items
        ]
        return self._result(ids, np.concatenate([values for _, values in ranked]))

    def _result(self, ids: list[tuple[str, str]], values: Floats) -> Result:
        clipped = np.clip(values, self.catalogue.lowest, self.catalogue.highest)
        return Result(ids, clipped[:, None], predictions=True)


class _Predictor:
    def __init__(
        self, catalogue: Catalogue, base: Baselines, model: Model, habits: Habits | None
    ) -> None:
        self._catalogue, self._base, self._model, self._habits = catalogue, base, model, habits
        # An unknown item is −1, which finds the extra last entry of each.
        self._bias = np.r_[base.items, 0]
        self._place = np.full(len(self._bias), -1)
        self._place[base.modelled] = np.arange(len(base.modelled))

    def __call__(self, user: int, items: Indices) -> Floats:
        base, place = self._base, self._place[items]
        values: Floats = base.mean + base.users[user] + self._bias[items]
        values[place >= 0] += self._adjust(user, place[place >= 0])
        if self._habits:
            values += self._habits.adjust(user, items)
        return values * self._catalogue.unit + self._catalogue.lowest

    def _adjust(self, user: int, targets: Indices) -> Floats:
        if isinstance(self._model, Scores):
            return self._model.adjust(user, targets)
        return self._model.adjust(*_row(self._base.residuals, user), targets)


def _row(matrix: Sparse, row: int) -> tuple[Indices, Floats]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    columns = matrix.indices[span].astype(np.int64)
    order = np.argsort(columns)
    return columns[order], matrix.data[span][order]


def _texts(arrays: Arrays, key: str) -> list[str]:
    return [str(text) for text in arrays[key]]
