"""A user's own job: one async function over sums and products."""

import contextlib
import inspect
import sys
import traceback
import types
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError, JobError, PeersumError
from peer.jobs.custom.node import Node
from peer.jobs.flows import Flows
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.rows import blocks
from peer.methods import node as private
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays
from peer.store.results import Result
from peer.store.storage import read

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
            peer: CustomPart(
                peer,
                [other for other in range(1, peers + 1) if other != peer],
                self.function,
                self.values[run.start : run.stop],
            )
            for peer, run in enumerate(blocks(self.rows, peers), start=1)
        }


@dataclass(frozen=True)
class CustomPart(Part):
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

    async def run(self, node: private.Node, settings: Settings) -> Outcome:
        face = Node(node)
        node.progress.report(0, None)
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
        flags = np.array([len(node.neighbours) == 1 or face._single, face._faint], np.float64)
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
