"""Jacobi from a zero start, over a graph with a peer at each node.

Row i has degree + 1 on the diagonal and −1 for each neighbour, and bᵢ is 1 + i mod 10, from i = 0.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats
from peer.errors import InputError, JobError
from peer.methods.start import power_of_two
from peer.net.settings import Settings
from peer.simulate.estimate import Costs, sample_sum
from peer.simulate.graphs import Piece
from peer.simulate.ranks import Ranks
from peer.simulate.sums import SUMS, Batch

_TOLERANCE = 1e-9
_SAMPLED_RECEIVERS, _SAMPLED_SENDERS = 6, 12
_CHECKED_AT_ONCE = 2**22


class Experiment:
    def __init__(self, piece: Piece, settings: Settings, ranks: Ranks) -> None:
        self._piece, self._settings, self._ranks = piece, settings, ranks
        self._rounds = settings.rounds or 1
        self._weights = 1 / (piece.degrees + 1)
        self._b = (1 + (piece.first + np.arange(len(self._weights))) % 10) * self._weights
        self._batches = list(Batch.all_of(piece, settings))
        if not self._total(len(piece.senders)):
            raise InputError("the graph has no edge between two nodes. Give one that has.")

    def run(self, show: Callable[[int], None]) -> tuple[Floats | None, dict[str, Any]]:
        """Return x, which an estimate does not have, and the figures."""
        settings, batches = self._settings, self._batches
        sharing, rounds = settings.scheme == "shamir", self._rounds
        x, figures = (
            (None, self._estimate()) if settings.scheme == "paillier" else self._solve(show)
        )
        if settings.exact and not figures["max_error"] <= _TOLERANCE:
            raise JobError(
                f"the result is off plain Jacobi by {figures['max_error']:.1e}. Please report this."
            )
        messages = self._total(len(self._piece.senders))
        return x, {
            "nodes": self._piece.nodes,
            "edges": messages // 2,
            "largest_degree": max(self._ranks.each(int(self._piece.degrees.max(initial=0)))),
            "rounds": rounds,
            "ranks": self._ranks.count,
            "threads": self._total(self._ranks.threads),
            "messages": rounds * messages,
            "shares": rounds * sharing * self._total(sum(b.messages * b.helpers for b in batches)),
            "helper_sums": rounds
            * sharing
            * self._total(sum(len(b.receivers) * b.helpers for b in batches)),
            "estimate": x is None,
            **figures,
        }

    def _solve(self, show: Callable[[int], None]) -> tuple[Floats, dict[str, float]]:
        square = sum(self._ranks.each(float(self._b @ self._b)))
        scale = float(power_of_two(np.sqrt([square]))[0])
        weights, noise = self._weights / scale, self._settings.noise / scale
        add_up, sums = SUMS[self._settings.scheme], np.zeros(len(self._b))

        def work(x: Floats, batch: Batch) -> None:
            sums[batch.receivers] = add_up(batch, batch.terms(self._piece, x, weights), noise)

        x = np.zeros(self._piece.nodes)
        for batch in self._batches[:1] + self._batches[-1:]:
            work(x, batch)  # compiles the kernels, outside the time
        self._ranks.each(None)
        began = time.monotonic()
        with ThreadPoolExecutor(self._ranks.threads) as pool:
            for round_ in range(self._rounds):
                show(round_ + 1)
                list(pool.map(partial(work, x), self._batches))
                x = self._ranks.joined(self._b + sums * scale)
        seconds = max(self._ranks.each(time.monotonic() - began))
        expected = self._plain_jacobi()
        error = float(np.abs(x - expected).max() / np.abs(expected).max())
        return x, {"solve_seconds": seconds, "max_error": error}

    def _plain_jacobi(self) -> Floats:
        """With SciPy's product, and none of the kernels."""
        piece, x = self._piece, np.zeros(self._piece.nodes)
        cuts = np.searchsorted(piece.starts, range(0, piece.starts[-1], _CHECKED_AT_ONCE))
        edges = np.unique(np.r_[0, cuts, len(self._b)])
        for _ in range(self._rounds):
            sums = np.empty(len(self._b))
            for first, stop in pairwise(edges):
                starts = piece.starts[first : stop + 1]
                senders = piece.senders[starts[0] : starts[-1]]
                pattern = (np.ones(len(senders)), senders, (starts - starts[0]).astype(np.int32))
                sums[first:stop] = csr_array(pattern, (stop - first, piece.nodes)) @ x
            x = self._ranks.joined(self._b + sums * self._weights)
        return x

    def _estimate(self) -> dict[str, float]:
        """Time the second round at some receivers, with some of their senders, and scale it up."""
        piece, costs, error = self._piece, Costs(), 0.0
        x, receivers = self._ranks.joined(self._b), np.flatnonzero(piece.degrees)
        sample = receivers[:: math.ceil(len(receivers) / _SAMPLED_RECEIVERS) or 1]
        for receiver in sample:
            senders = piece.senders[piece.starts[receiver] : piece.starts[receiver + 1]]
            values, weight = x[senders[:_SAMPLED_SENDERS]], self._weights[receiver]
            found = sample_sum(values, weight, self._settings, costs)
            error = max(error, abs(found - weight * values.sum()) / float(x.max()))
        partials = np.minimum(piece.degrees, self._settings.threshold).sum()
        share = len(receivers) / max(len(sample), 1)
        one_round = (
            costs.messages / max(costs.message_count, 1) * len(piece.senders)
            + costs.partials / max(costs.partial_count, 1) * partials
            + costs.receivers * share
        )
        each, threads = self._ranks.each, self._ranks.threads
        return {
            "solve_seconds": max(each(float(self._rounds * one_round / threads))),
            "dealing_seconds": max(each(costs.keys * share / threads)),
            "sampled_messages": self._total(costs.message_count),
            "max_error": max(each(float(error))),
        }

    def _total(self, own: int) -> int:
        return sum(self._ranks.each(own))
