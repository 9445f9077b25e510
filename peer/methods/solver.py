"""Set up a method for a square system, choosing one first if asked to."""

import dataclasses
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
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
from peer.methods.solution import NotUnique, Solution, conclude
from peer.methods.start import Start, column_norms, start_for
from peer.methods.stopping import StopRule, Unsuitable
from peer.methods.survey import Survey, survey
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
_USUAL_INFLATION = 16.0
_NOT_UNIQUE = (
    "the matrix is singular, or too near it for this tolerance: two runs gave different "
    "solutions. Check for equations that repeat each other."
)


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
            norms = await column_norms(node, system.b)
            return _named(await self._stationary(asked, system, norms, on_trial=False), asked, None)

        if asked == "cgls":
            system, divisor = await self._join(*block.by_length()), block.lengths
        elif asked == "cg":
            system, divisor = await self._join(*block.by_diagonal("cg")), block.diagonal
        else:
            system, divisor = await self._join(*block.by_pivot()), block.pivots
        found = await survey(node, block, system.rows, divisor, system.b)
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
        if method == "cg":
            return await self._cg(system, found.norms)
        if method == "gmres":
            return await self._gmres(system, found, on_trial=auto)
        if method == "jacobi":
            return await self._stationary(method, system, found.norms, on_trial=True)
        # The survey was of rows over their pivots under auto, and else over their lengths.
        other = self._block.by_length() if auto else self._block.by_pivot()
        norms = await column_norms(self._node, other[1])
        if auto:
            return await self._cgls(await self._join(*other), norms, found.norms)
        return await self._cgls(system, found.norms, norms)

    async def _stationary(
        self, method: str, system: _System, norms: Floats, *, on_trial: bool
    ) -> Solution:
        node, settings, rows = self._node, self._settings, system.rows
        start = start_for(norms, settings)
        noise = 0.0 if settings.exact else await noise_level(node, rows, start)

        async def iterate(stop: StopRule) -> Floats:
            stop.noise, stop.on_trial = noise, on_trial
            run = async_jacobi if settings.mode == "async" else _STATIONARY[method]
            return await run(node, rows, system.b, start, stop, settings.omega)

        return await self._conclude_by_diagonal(method, iterate, start, rows.single_term)

    async def _cg(self, system: _System, norms: Floats) -> Solution:
        node, (_, b, rows), diagonal = self._node, system, abs(self._block.diagonal)
        start = start_for(norms, self._settings)
        # Under --rounds the result is an iterate, which must not depend on who has which rows.
        counted = self._settings.rounds is not None
        inverse = unchanged if counted else definite_block_inverse(rows.inside, diagonal)
        problem = Definite(partial(rows.times, node), start, diagonal, inverse)
        stepping = Steps if counted else PipelinedSteps
        solve = partial(conjugate_gradients, node, problem, b, len(b), stepping=stepping)
        return await self._conclude_by_diagonal("cg", solve, start, rows.single_term)

    async def _gmres(self, system: _System, found: Survey, *, on_trial: bool) -> Solution:
        """Like cgls, it weighs each row both by its pivot and by its length.

        By the pivot alone, one row with a small diagonal would outweigh all the others.
        """
        node, block, (_, b, rows) = self._node, self._block, system
        start = start_for(found.norms, self._settings)
        by_length = await column_norms(node, block.by_length()[1])
        by_length = np.where(by_length > 0, by_length, 1)
        shorter = (block.pivots / block.lengths)[:, None]
        weights = np.hypot(1 / start.norm, shorter / by_length) / np.sqrt(2)
        start = dataclasses.replace(start, norm=by_length)
        times, inverse = partial(rows.times, node), block_inverse(rows.inside)
        basis = longest_basis(found.size, b.shape[1])
        problem = Preconditioned(times, inverse, weights, start, basis)

        async def iterate(stop: StopRule) -> Floats:
            stop.on_trial = on_trial
            return await gmres(node, problem, b, stop)

        return await self._conclude("gmres", iterate, start, rows.single_term)

    async def _cgls(self, system: _System, norms: Floats, by_pivot: Floats) -> Solution:
        """Rows and columns are scaled to unit length. Only a column's owner learns its length."""
        node, block, (entries, b, rows) = self._node, self._block, system
        start = start_for(norms, self._settings)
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
        strict = strict / np.where(by_pivot > 0, by_pivot, 1)
        problem = SquareSystem(forward, backward, start, strict)
        solve = partial(conjugate_gradients, node, problem, b, len(b))
        single = rows.single_term or columns.single_term
        found = await self._conclude("cgls", solve, start, single, lengths)
        return dataclasses.replace(found, x=found.x / lengths)

    async def _join(self, entries: Entries, b: Floats) -> _System:
        peer, unknowns = self._block.peer, self._block.unknowns
        rows = await join(self._node, peer, unknowns, entries, len(b), secret=self._secret)
        return _System(entries, b, rows)

    async def _conclude_by_diagonal(
        self, method: str, run: Callable[[StopRule], Awaitable[Floats]], start: Start, single: bool
    ) -> Solution:
        """Where rows dwarf their diagonal, ‖D⁻¹b‖ can dwarf x, and a small residual prove little.

        Over the rows' lengths, b is not much larger than x. So x is judged against that.
        """
        if self._settings.rounds is not None:
            return await self._conclude(method, run, start, single)
        least = await column_norms(self._node, self._block.by_length()[1])
        least = np.where(least > 0, least, start.norm)
        if (inflation := float((start.norm / least).max()) / _USUAL_INFLATION) <= 1:
            return await self._conclude(method, run, start, single)

        async def warily(stop: StopRule) -> Floats:
            stop.inflation = stop.amplification = inflation
            x = await run(stop)
            if stop.hopeless:  # two runs would share the error of rounding D⁻¹b
                raise NotUnique(_NOT_UNIQUE)
            return x

        try:
            return await self._conclude(
                method, warily, dataclasses.replace(start, norm=least), single
            )
        except NotUnique:
            finding = f"the matrix is singular, or too badly scaled for {TITLES[method]}"
            raise Unsuitable(finding, "Try --method gmres.") from None

    async def _conclude(
        self,
        method: str,
        run: Callable[[StopRule], Awaitable[Floats]],
        start: Start,
        single: bool,
        lengths: Floats | None = None,
    ) -> Solution:
        async def iterate() -> tuple[Floats, StopRule]:
            so_far = self._stop.rounds if self._stop else 0
            stop = self._stop = StopRule(self._node, TITLES[method], self._settings, so_far)
            return await run(stop), stop

        return await conclude(
            self._node,
            iterate,
            start,
            single_term=single,
            if_not_unique=_NOT_UNIQUE,
            lengths=lengths,
        )


def _named(solution: Solution, method: str, reason: str | None) -> Solution:
    solution.facts.update(method=method, method_reason=reason)
    return solution
