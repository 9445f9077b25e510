"""EigenTrust. A peer holds some accounts with the ratings they gave, and gets their scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.jobs.flows import Flows
from peer.jobs.nodes import Nodes, WholeGraph
from peer.jobs.part import Outcome, sealed_facts
from peer.jobs.queries import public_error
from peer.jobs.sealing import Choice
from peer.jobs.trust.options import NO_PRETRUST, SEALING, TrustOptions
from peer.jobs.trust.sealed import limits, sealed_scores
from peer.methods.async_jacobi import async_jacobi
from peer.methods.fading import FadingNoise
from peer.methods.jacobi import jacobi
from peer.methods.node import Node
from peer.methods.rounds import Matrix, noise_level
from peer.methods.rows import Entries, join_transposed
from peer.methods.solution import conclude
from peer.methods.start import agree_on_start
from peer.methods.stopping import StopRule
from peer.net.settings import Settings
from peer.sealed.seats import Seats
from peer.store.results import Result


def contraction(damping: float, omega: float) -> float:
    """The most of the error that a round leaves."""
    return 1 - omega * (1 - damping)


def adds_noise(settings: Settings) -> bool:
    masked = settings.private and settings.masked_start
    return masked and settings.mode == "sync" and SEALING.asked(settings) == "jacobi"


@dataclass(frozen=True)
class Accounts(Nodes):
    """Its entries are the ratings that they gave. An account's value is 1 if it is pretrusted."""

    def check_loaded(self) -> None:
        if (self.entries.weight < 0).any() or (self.values < 0).any() or self.values.shape[1] != 1:
            raise ValueError("not ratings and pretrust")

    def flows(self, settings: Settings) -> Flows:
        return Flows.outward(self.peer, self.entries)

    def check(self, settings: Settings) -> None:
        if settings.omega > 1:
            raise public_error("trust runs the power method. Drop any --omega above 1.")

    def choose(self, settings: Settings, committee: Seats | None) -> Choice:
        return SEALING.choose(settings, committee)

    async def run(self, node: Node, settings: Settings) -> Outcome:
        """Iterate t ← dCᵀt + (1 − d)p, which is Jacobi on I − dCᵀ.

        Those who trust no one would hand their score to p. That only multiplies t by a constant,
        so it is left to the end, and their total need not be known round by round.
        """
        if not (choice := self.choose(settings, node.seats)).committee:
            return await self._by_neighbour_sums(node, settings)
        ratings = self._shares(TrustOptions.of(settings).damping)
        scores = await sealed_scores(node, self.unknowns, ratings, self.values, settings)
        return Outcome(Result(self.names, scores), sealed_facts(limits(settings).rounds, choice))

    async def _by_neighbour_sums(self, node: Node, settings: Settings) -> Outcome:
        (pretrusted,) = await node.global_sum(self.values.sum(axis=0))
        if pretrusted < 0.5:
            raise public_error(NO_PRETRUST)
        damping = TrustOptions.of(settings).damping
        b = (1 - damping) * self.values / round(pretrusted)
        system = self.with_diagonal(self._shares(-damping), np.ones(len(b)))
        rows = await join_transposed(node, self.peer, self.unknowns, system, len(b))
        # However small b is, one score can be near 1, and the mask must hide that.
        widest = settings.model_copy(update={"scale": max(settings.scale or 0, 1.0)})
        start = await agree_on_start(node, b, widest)
        noise = 0.0 if settings.exact else await noise_level(node, rows, start)

        async def iterate() -> tuple[Floats, StopRule]:
            stop = StopRule(node, "the power method", settings)
            stop.noise = noise
            # Beside survivors' scores, one peer's new mask would show whom that peer trusts.
            stop.resumes &= settings.mode == "async" or not settings.private
            if settings.mode == "async":
                return await async_jacobi(node, rows, b, start, stop, settings.omega), stop
            matrix: Matrix = rows
            if adds_noise(settings):
                noisy = FadingNoise(rows, start, contraction(damping, settings.omega))
                matrix, stop.fading = noisy, noisy.level
            return await jacobi(node, matrix, b, start, stop, settings.omega), stop

        node.progress.report(0, None)
        found = await conclude(node, iterate, start, single_term=rows.single_term)
        scores = np.maximum(found.x, 0)
        (total,) = await node.global_sum(scores.sum(axis=0))
        facts = found.facts | {"method": "power"}
        return Outcome(Result(self.names, scores / (total or 1)), facts, found.warnings)

    def _shares(self, factor: float) -> Entries:
        """Its rows of C, times that. A rating of 0 keeps its place, and is sent like any other."""
        given = self.entries
        totals = np.bincount(given.row, given.weight, len(self.unknowns))
        return given.weighted(factor * (given.weight / np.where(totals > 0, totals, 1)[given.row]))


class TrustGraph(WholeGraph):
    """Row i has the totals of account i's ratings, with a stored 0 for distrust."""

    part = Accounts

    @classmethod
    def cleaned(
        cls,
        name: str,
        ids: Sequence[str],
        ends: tuple[Indices, Indices],
        ratings: Floats,
        pretrusted: Sequence[str] | None,
    ) -> Self:
        others = ends[0] != ends[1]
        rater, rated = (end[others] for end in ends)
        trust = csr_array((ratings[others], (rater, rated)), shape=(len(ids), len(ids)))
        with np.errstate(over="ignore"):
            if not np.isfinite(np.abs(trust.data).sum()):
                raise InputError(f"{name}: the ratings overflow when added. Rescale them.")
        trust.data = np.maximum(trust.data, 0)
        chosen = set(ids if pretrusted is None else pretrusted)
        if strangers := chosen.difference(ids):
            raise InputError(
                f"--pretrusted names {min(strangers)[:40]!r}, which is not an account in {name}."
            )
        return cls(name, trust, np.array([[id_ in chosen] for id_ in ids], np.float64), ids)
