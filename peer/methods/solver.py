"""Set up a method for a square system, choosing one first if asked to."""

import dataclasses
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from peer.arrays import Flags, Floats
from peer.crypto.streams import uniform
from peer.methods.async_jacobi import async_jacobi
from peer.methods.block_factors import block_inverse, definite_block_inverse, unchanged
from peer.methods.cg import Definite, conjugate_gradients
from peer.methods.cg_pipeline import PipelinedSteps
from peer.methods.cg_steps import Steps
from peer.methods.cgls import SquareSystem
from peer.methods.choice import choose
from peer.methods.gauss_seidel import gauss_seidel
from peer.methods.gmres import Preconditioned, gmres, longest_basis
from peer.methods.jacobi import jacobi
from peer.methods.node import Node
from peer.methods.rounds import noise_level
from peer.methods.rows import Entries, Rows, join, join_transposed, secret_sizes
from peer.methods.solution import Run, Solution, conclude
from peer.methods.start import Start, start_for
from peer.methods.stopping import StopRule, Unsuitable
from peer.methods.survey import Survey, start_without_survey, survey
from peer.methods.system import Block
from peer.net.settings import Settings

TITLES = {
    "jacobi": "Jacobi",
    "gauss-seidel": "Gauss-Seidel",
    "cg": "cg",
    "gmres": "gmres",
    "cgls": "cgls",
}

_STATIONARY: dict[str, Callable[..., Awaitable[Floats]]] = {
    "jacobi": jacobi,
    "gauss-seidel": gauss_seidel,
}
_SHORTEST_COLUMN = 2.0**-30
# A diagonal entry this far below a usual row's length marks a badly scaled unknown.
_FAINT = 2.0**-16
_NOT_UNIQUE = (
    "the matrix is singular, or too near it or too badly scaled for this tolerance: two runs "
    "that differ only in their start and their rounding gave different solutions. Check for "
    "equations that repeat each other, or accept fewer digits with a larger --tol."
)
# (b, stop rule) -> x
_Method: TypeAlias = Callable[[Floats, StopRule], Awaitable[Floats]]


class _System(NamedTuple):
    """This peer's rows under one scaling."""

    entries: Entries
    b: Floats
    rows: Rows


class Solver:
    def __init__(self, node: Node, block: Block, settings: Settings) -> None:
        self._node, self._block, self._settings = node, block, settings
        self._stop: StopRule | None = None
        self._secret = secret_sizes(len(block.unknowns)) if settings.private else None

    async def solve(self) -> Solution:
        node, block, asked = self._node, self._block, self._settings.fixed_method
        if asked in _STATIONARY:
            system = await self._join(*block.by_diagonal(TITLES[asked]))
            node.progress.report(0, None)
            start = await start_without_survey(node, block, system.b, self._settings)
            return _named(await self._stationary(asked, system, start, on_trial=False), asked, None)

        if asked == "cgls":
            system, divisor = await self._join(*block.by_length()), block.lengths
        elif asked == "cg":
            system, divisor = await self._join(*block.by_diagonal("cg")), block.diagonal
        else:
            system, divisor = await self._join(*block.by_pivot()), block.pivots
        b = block.by_pivot()[1] if asked == "cgls" else system.b
        found = await survey(node, block, system.rows, divisor, b)
        (*trials, last), reason = choose(found, asked)
        node.progress.report(0, None)
        for method in trials:
            try:
                return _named(await self._run(method, system, found), method, reason)
            except Unsuitable as failure:
                reason = failure.finding
        return _named(await self._run(last, system, found), last, reason)

    async def _run(self, method: str, system: _System, found: Survey) -> Solution:
        auto = self._settings.fixed_method is None
        if method == "cgls":
            by_length = await self._join(*self._block.by_length()) if auto else system
            return await self._cgls(by_length, found)
        start = start_for(found.norms, self._settings, found.least)
        if method == "cg":
            return await self._cg(system, start, found)
        if method == "gmres":
            return await self._gmres(system, start, found, on_trial=auto)
        return await self._stationary(method, system, start, on_trial=True)

    async def _stationary(
        self, method: str, system: _System, start: Start, *, on_trial: bool
    ) -> Solution:
        node, settings, rows = self._node, self._settings, system.rows
        noise = 0.0 if settings.exact else await noise_level(node, rows, start)

        async def solve(b: Floats, stop: StopRule) -> Floats:
            stop.noise, stop.on_trial = noise, on_trial
            stop.allow_for_scaling(start)
            run = async_jacobi if settings.mode == "async" else _STATIONARY[method]
            return await run(node, rows, b, start, stop, settings.omega)

        # Only scaling can cost these methods digits: they never finish on a flat matrix.
        return await self._conclude(method, solve, system, start, badly_scaled=True)

    async def _cg(self, system: _System, start: Start, found: Survey) -> Solution:
        node, rows, diagonal = self._node, system.rows, abs(self._block.diagonal)
        # Under --rounds the result is an iterate, which must not depend on who has which rows.
        counted = self._settings.rounds is not None
        inverse = unchanged if counted else definite_block_inverse(rows.inside, diagonal)
        problem = Definite(partial(rows.times, node), start, diagonal, inverse)
        stepping = Steps if counted else PipelinedSteps

        async def solve(b: Floats, stop: StopRule) -> Floats:
            stop.allow_for_scaling(start)
            return await conjugate_gradients(node, problem, b, len(b), stop, stepping)

        return await self._conclude("cg", solve, system, start, self._faint(found))

    async def _gmres(
        self, system: _System, start: Start, found: Survey, *, on_trial: bool
    ) -> Solution:
        """Like cgls, it weighs each row both by its pivot and by its length.

        By the pivot alone, one row with a small diagonal would outweigh all the others.
        """
        node, block, rows = self._node, self._block, system.rows
        shorter = (block.pivots / block.lengths)[:, None]
        weights = np.hypot(1 / start.norm, shorter / start.least) / np.sqrt(2)
        times, inverse = partial(rows.times, node), block_inverse(rows.inside)
        basis = longest_basis(found.size, len(found.norms))
        problem = Preconditioned(times, inverse, weights, start, basis)

        async def solve(b: Floats, stop: StopRule) -> Floats:
            stop.on_trial = on_trial
            return await gmres(node, problem, b, stop)

        return await self._conclude("gmres", solve, system, start, self._faint(found))

    async def _cgls(self, system: _System, found: Survey) -> Solution:
        """Rows and columns are scaled to unit length. Only a column's owner learns its length."""
        node, block, (entries, b, rows) = self._node, self._block, system
        start = start_for(found.least, self._settings)
        columns = await join_transposed(node, block.peer, block.unknowns, entries, len(b))
        squared = dataclasses.replace(
            columns, inside=columns.inside.power(2), outgoing=columns.outgoing.power(2)
        )
        squares = await squared.times(node, np.ones((len(b), 1)), np.array([2.0**-20]))
        lengths = np.sqrt(np.maximum(squares, _SHORTEST_COLUMN**2))

        async def forward(y: Floats, scale: Floats) -> Floats:
            return await rows.times(node, y / lengths, scale)

        async def backward(r: Floats, scale: Floats) -> Floats:
            return await columns.times(node, r, scale) / lengths

        strict = (block.lengths / np.abs(block.pivots))[:, None]
        strict = strict / np.where(found.norms > 0, found.norms, 1)
        problem = SquareSystem(forward, backward, start, strict, lengths)

        async def solve(b: Floats, stop: StopRule) -> Floats:
            return await conjugate_gradients(node, problem, b, len(b), stop) / lengths

        both_ways = dataclasses.replace(rows, single_term=rows.single_term or columns.single_term)
        of_x = dataclasses.replace(start, mask=start.mask / lengths)
        system = system._replace(rows=both_ways)
        return await self._conclude("cgls", solve, system, of_x, self._faint(found))

    async def _join(self, entries: Entries, b: Floats) -> _System:
        peer, unknowns = self._block.peer, self._block.unknowns
        rows = await join(self._node, peer, unknowns, entries, len(b), secret=self._secret)
        return _System(entries, b, rows)

    def _faint(self, found: Survey) -> Flags:
        usual = np.maximum(self._block.lengths, found.row_length)
        return (np.abs(self._block.diagonal) < _FAINT * usual)[:, None]

    async def _conclude(
        self, method: str, solve: _Method, system: _System, start: Start, badly_scaled: Flags | bool
    ) -> Solution:
        async def run(b: Floats) -> Run:
            earlier, title = self._stop, TITLES[method]
            stop = StopRule(self._node, title, self._settings, earlier.rounds if earlier else 0)
            if earlier and earlier.method == title:  # the check is held to the first run's goal
                stop.carry_on(earlier.rounds, earlier.amplification, earlier.distortion)
            self._stop = stop
            return await solve(b, stop), stop

        async def check(x: Floats) -> Run:
            """Two runs on the same b would share the errors of dividing it and A by the pivots."""
            # From 2 to 4 times those, so that the runs seldom agree by chance.
            random = uniform(x.shape)
            factor = 2 * (np.sign(random) + random)
            return await run(system.b + factor * system.rows.rounding(x, system.b, start.scale))

        return await conclude(
            self._node,
            partial(run, system.b),
            start,
            single_term=system.rows.single_term,
            if_not_unique=_NOT_UNIQUE,
            check=check if self._settings.rounds is None else None,
            badly_scaled=badly_scaled,
        )


def _named(solution: Solution, method: str, reason: str | None) -> Solution:
    solution.facts.update(method=method, method_reason=reason)
    return solution
