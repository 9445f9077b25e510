"""A user's own job: one async function over sums and products."""

import contextlib
import inspect
import sys
import traceback
import types
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Floats
from peer.errors import InputError, JobError, PeersumError
from peer.files.peer_folder import Arrays
from peer.files.results import Result
from peer.files.storage import read
from peer.jobs.base import Flows, Outcome, Part, blocks, direct_facts
from peer.methods import node as private
from peer.methods.products import paired, sum_products
from peer.methods.start import LARGEST, power_of_two, rough_scale
from peer.net.settings import Settings


class Node:
    """What a job sees of the network. peersum makes these.

    Every peer must make the same calls, in the same order and with the same shapes.
    """

    def __init__(self, node: private.Node) -> None:
        self._node = node
        self._sums = 0
        self._faint = False

    @property
    def id(self) -> int:
        """This peer's id."""
        return self._node.id

    @property
    def neighbours(self) -> tuple[int, ...]:
        """Its neighbours' ids, in rising order."""
        return self._node.neighbours

    async def neighbour_sum(
        self, value: ArrayLike | Mapping[int, ArrayLike], *, scale: float | None = None
    ) -> Floats:
        """Return the sum of what the neighbours send. Only this peer learns it.

        `value` goes to every neighbour. To weight it, give a mapping with one for each.
        Without `scale`, one global sum finds the values' rough size, which makes that public.
        With it, the same at all peers, sums are right to 1e-19 × `scale` up to 1e18 × `scale`.
        """
        shape, messages = _for_each(
            value, self.neighbours, "a value of one shape for each neighbour"
        )
        unit = await self._unit(messages.values(), scale) * (2.0**-36 if scale is None else 1)
        total = await self._node.neighbour_sum(messages, (int(np.prod(shape)), 1), unit)
        self._sums += 1
        return total.reshape(shape)

    async def neighbour_product(
        self,
        value: ArrayLike | Mapping[int, ArrayLike],
        pairs: Iterable[tuple[int, int] | tuple[int, int, float]],
        *,
        scale: float | None = None,
    ) -> Floats:
        """Return the sum over `pairs` of weight × what `first` sends × what `second` sends.

        A pair is (first, second) or (first, second, weight), and names neighbours or this peer.
        Arrays are multiplied entry by entry. `value` and `scale` are as in `neighbour_sum`, but
        no value may pass 16 × `scale`. It needs `shamir`, and a peer with pairs 2T − 1 helpers.
        """
        known, listed = [self.id, *self.neighbours], [(*pair, 1.0) for pair in pairs]
        if not all(
            len(pair) in (3, 4) and pair[0] in known and pair[1] in known and abs(pair[2]) < LARGEST
            for pair in listed
        ):
            raise ValueError("a pair needs the ids of two neighbours, and any finite weight")
        owners = np.array([pair[:2] for pair in listed], np.int64).reshape(-1, 2)
        if isinstance(value, Mapping) and self.id not in value and self.id not in owners:
            value = {self.id: np.zeros_like(next(iter(value.values()), 0.0)), **value}
        shape, messages = _for_each(
            value,
            known,
            "a value of one shape for each neighbour, and for this peer if it is paired",
        )
        found = await sum_products(
            self._node,
            np.array([self.id]),
            {receiver: message.T for receiver, message in messages.items()},
            paired(0 * owners[:, 0], owners, owners, np.array([p[2] for p in listed], np.float64)),
            1,
            np.repeat(await self._unit(messages.values(), scale), int(np.prod(shape))),
        )
        self._sums += 1
        self._faint |= found.faint
        return found.sums.reshape(shape)

    async def global_sum(self, value: ArrayLike) -> Floats:
        """Return the sum over all peers. Every peer learns it, and so does the bootstrap."""
        total = await self._node.global_sum(np.asarray(value, np.float64))
        self._sums += 1
        return total

    async def _unit(self, messages: Iterable[Floats], scale: float | None) -> Floats:
        if scale is None:
            return await rough_scale(self._node, np.vstack([[0.0], *messages]))
        if not 0 < scale < np.inf:
            raise ValueError("scale must be positive and finite")
        return power_of_two(np.array([scale], np.float64))


def _for_each(
    value: ArrayLike | Mapping[int, ArrayLike], receivers: Sequence[int], wanted: str
) -> tuple[tuple[int, ...], dict[int, Floats]]:
    """The values' shape, and each as a column."""
    if isinstance(value, Mapping):
        shape, given = np.shape(next(iter(value.values()), 0.0)), dict(value)
    else:
        shape, given = np.shape(value), dict.fromkeys(receivers, value)
    if given.keys() != set(receivers) or any(np.shape(v) != shape for v in given.values()):
        raise ValueError(f"the mapping needs {wanted}")
    return shape, {r: np.asarray(v, np.float64).reshape(-1, 1) for r, v in given.items()}


Function: TypeAlias = Callable[[Node, Any], Awaitable[Any]]


def load_function(file: Path, name: str) -> Function:
    """Run an operator's own file, afresh for each job, and return its function `name`."""
    module = types.ModuleType(f"peersum_job_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    source = read(file)
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} cannot be loaded: {error!r}. Correct it.") from None
    function: Function | None = getattr(module, name, None)
    if function is None:
        raise InputError(f"{file} has no function {name}. Check the name.")
    if not inspect.iscoroutinefunction(function):
        raise InputError(f"{file}: {name} is not async. Write `async def {name}(node, data)`.")
    return function


@dataclass(frozen=True)
class Table:
    """Rows of numbers for a user's job, shared among peers that are all each other's neighbours."""

    name: str
    function: Function
    values: Floats
    ids = None

    @property
    def rows(self) -> int:
        return len(self.values)

    def split(self, peers: int) -> dict[int, Part]:
        return {
            peer: Holding(
                peer,
                [other for other in range(1, peers + 1) if other != peer],
                self.function,
                self.values[run.start : run.stop],
            )
            for peer, run in enumerate(blocks(self.rows, peers), start=1)
        }


@dataclass(frozen=True)
class Holding:
    peer: int
    neighbours: Sequence[int]
    function: Function
    values: Floats

    def arrays(self) -> Arrays:
        return {"values": self.values}

    def flows(self, settings: Settings) -> Flows:
        senders = np.array(self.neighbours, np.int64)
        return Flows(
            np.full_like(senders, self.peer),
            0 * senders,
            senders,
            0 * senders - 1,
            np.ones(len(senders)),
        )

    def check(self, settings: Settings) -> None:
        pass

    async def run(self, node: private.Node, settings: Settings) -> Outcome:
        face = Node(node)
        node.progress(0, None)
        try:
            answer = await self.function(face, self.values)
        except PeersumError:
            raise
        except (Exception, SystemExit) as error:
            # The exception's text may quote data, so say only what it was and where.
            source = inspect.getfile(self.function)
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == source]
            where = f" in line {frames[-1].lineno} of {Path(source).name}" if frames else ""
            raise JobError(
                f"its job raised {type(error).__name__}{where}. Try it with peer.run_in_memory."
            ) from None
        values = _as_table(answer)
        flags = np.array([len(node.neighbours) == 1, face._faint], np.float64)
        single, faint = await node.global_sum(flags)
        ids = [f"{self.peer}/{row}" for row in range(1, len(values) + 1)]
        return Outcome(
            Result(ids, values),
            direct_facts(face._sums)
            | {"single_term_peers": round(single), "faint_term_peers": round(faint)},
        )


def _as_table(answer: Any) -> Floats:
    if inspect.iscoroutine(answer):
        answer.close()
        raise JobError("its job returned a coroutine. Put `await` before the sum.")
    with contextlib.suppress(ValueError):  # rows of different lengths
        values = np.atleast_1d(answer)
        if values.dtype.kind in "biuf" and values.ndim <= 2 and values.size:
            table: Floats = values.astype(np.float64).reshape(len(values), -1)
            return table
    raise JobError("its job must return a number, a vector or a matrix.")
