"""Set up a method for a square system, choosing one first if asked to."""

import dataclasses
from collections.abc import Awaitable, Callable
from functools import partial

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.methods.async_jacobi import async_jacobi
from peer.methods.cg import Definite, conjugate_gradients
from peer.methods.cgls import SquareSystem
from peer.methods.gauss_seidel import gauss_seidel
from peer.methods.jacobi import jacobi
from peer.methods.node import Node
from peer.methods.rounds import noise_level
from peer.methods.rows import Rows, join, join_transposed
from peer.methods.solution import Solution, conclude
from peer.methods.start import Start, agree_on_start, column_norms
from peer.methods.stopping import StopRule, Unsuitable
from peer.methods.survey import survey_diagonal, survey_symmetry
from peer.methods.system import Block
from peer.net.settings import Settings

TITLES = {"jacobi": "Jacobi", "gauss-seidel": "Gauss-Seidel", "cg": "cg", "cgls": "cgls"}

_STATIONARY: dict[str, Callable[..., Awaitable[Floats]]] = {
    "jacobi": jacobi,
    "gauss-seidel": gauss_seidel,
}
_SHORTEST_COLUMN = 2.0**-30
_NOT_UNIQUE = (
    "the matrix is singular, or too near it for this tolerance: two runs gave different "
    "solutions. Check for equations that repeat each other."
)


class Solver:
    def __init__(self, node: Node, block: Block, settings: Settings) -> None:
        self._node, self._block, self._settings = node, block, settings
        self._stop: StopRule | None = None
        self._joined: dict[bool, Rows] = {}

    async def solve(self) -> Solution:
        method, reason = self._settings.fixed_method, None
        if method not in _STATIONARY:
            method, reason = await self._choose(method)
        self._node.progress.report(0, None)
        try:
            solution = await self._run(method, on_trial=reason is not None)
        except Unsuitable as failure:
            if reason is None or method == "cgls":
                raise
            method, reason = "cgls", failure.finding
            solution = await self._run(method, on_trial=False)
        solution.facts.update(method=method, method_reason=reason)
        return solution

    async def _choose(self, asked: str | None) -> tuple[str, str | None]:
        """The method and, if the user left it to us, why."""
        diagonal = await survey_diagonal(self._node, self._block)
        by_diagonal = asked == "cg" or (asked is None and diagonal.usable)
        divisor = self._block.diagonal if by_diagonal else self._block.lengths
        symmetry = await survey_symmetry(self._node, await self._rows(by_diagonal), divisor)
        if symmetry < 0 and diagonal.odd_size:
            raise MethodError(
                "the matrix is singular: it is skew-symmetric, to working precision, and of odd "
                "size. No method can solve it."
            )
        suits_cg = symmetry > 0 and diagonal.one_sign
        if asked == "cg" and not suits_cg:
            raise MethodError("cg needs a symmetric definite matrix. Try --method auto.")
        if asked:
            return asked, None
        if not diagonal.usable:
            return "cgls", "the diagonal has zeros, or next to it"
        if suits_cg:
            return "cg", "the matrix is symmetric, with a diagonal of one sign"
        return "jacobi", "the matrix does not suit cg, and Jacobi converges quickly"

    async def _run(self, method: str, *, on_trial: bool) -> Solution:
        if method == "cgls":
            return await self._cgls()
        node, settings = self._node, self._settings
        b = self._block.by_diagonal(TITLES[method])[1]
        start = await agree_on_start(node, b, settings)
        rows = await self._rows(by_diagonal=True)
        if method == "cg":
            problem = Definite(partial(rows.times, node), start, abs(self._block.diagonal))
            solve = partial(conjugate_gradients, node, problem, b, len(b))
            return await self._conclude(method, solve, start, rows.single_term)

        noise = 0.0 if settings.exact else await noise_level(node, rows, start)

        async def iterate(stop: StopRule) -> Floats:
            stop.noise, stop.on_trial = noise, on_trial
            run = async_jacobi if settings.mode == "async" else _STATIONARY[method]
            return await run(node, rows, b, start, stop, settings.omega)

        return await self._conclude(method, iterate, start, rows.single_term)

    async def _cgls(self) -> Solution:
        """Rows and columns are scaled to unit length. Only a column's owner learns its length."""
        node, block = self._node, self._block
        entries, b = block.by_length()
        start = await agree_on_start(node, b, self._settings)
        rows = await self._rows(by_diagonal=False)
        columns = await join_transposed(node, block.peer, block.unknowns, entries, len(b))
        squared = dataclasses.replace(
            columns, inside=columns.inside.power(2), outgoing=columns.outgoing.power(2)
        )
        squares = await squared.times(node, np.ones((len(b), 1)), np.array([2.0**-20]))
        lengths = np.sqrt(np.maximum(squares, _SHORTEST_COLUMN**2))

        weak = np.abs(block.diagonal) <= _SHORTEST_COLUMN * block.lengths
        strict = (block.lengths / np.where(weak, block.lengths, np.abs(block.diagonal)))[:, None]
        strict_norm = await column_norms(node, strict * b)

        async def forward(y: Floats, scale: Floats) -> Floats:
            return await rows.times(node, y / lengths, scale)

        async def backward(r: Floats, scale: Floats) -> Floats:
            return await columns.times(node, r, scale) / lengths

        strict = strict / np.where(strict_norm > 0, strict_norm, 1)
        problem = SquareSystem(forward, backward, start, strict)
        solve = partial(conjugate_gradients, node, problem, b, len(b))
        found = await self._conclude("cgls", solve, start, rows.single_term or columns.single_term)
        return dataclasses.replace(found, x=found.x / lengths)

    async def _rows(self, by_diagonal: bool) -> Rows:
        if by_diagonal not in self._joined:
            block = self._block
            entries, b = block.by_diagonal("the method") if by_diagonal else block.by_length()
            rows = await join(
                self._node,
                block.peer,
                block.unknowns,
                entries,
                len(b),
                secret_scale=self._settings.private,
            )
            self._joined[by_diagonal] = rows
        return self._joined[by_diagonal]

    async def _conclude(
        self, method: str, run: Callable[[StopRule], Awaitable[Floats]], start: Start, single: bool
    ) -> Solution:
        async def iterate() -> tuple[Floats, StopRule]:
            so_far = self._stop.rounds if self._stop else 0
            stop = self._stop = StopRule(self._node, TITLES[method], self._settings, so_far)
            return await run(stop), stop

        return await conclude(
            self._node, iterate, start, single_term=single, if_not_unique=_NOT_UNIQUE
        )
