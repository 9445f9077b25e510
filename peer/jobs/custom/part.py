"""A user's own job: one async function over sums and products."""

import codecs
import contextlib
import inspect
import sys
import traceback
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError, JobError, PeersumError, RefusedError
from peer.jobs.custom.agreement import agree
from peer.jobs.custom.data_file import Data
from peer.jobs.custom.public_node import Node
from peer.jobs.flows import Flows
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.row_blocks import runs_by_peer
from peer.jobs.sealing import Choice
from peer.methods import node as private
from peer.net.settings import Settings
from peer.sealed.array import Sealed
from peer.sealed.awaited import Awaited
from peer.store.peer_folder import Arrays
from peer.store.results import Result
from peer.store.storage import read
from peer.text import count

Function: TypeAlias = Callable[[Node, Any], Awaitable[Any]]

CODE_DIFFERS = (
    "the peers' code for this job differs, so its result may mean nothing. "
    "Give every peer the same file."
)
UNMATCHED = (
    "the peers' tables have different headers, or only some have one, so nothing but its place "
    "says what a column is. Give every table the same header."
)
_MOST_SAID = 1000


class Program(NamedTuple):
    function: Function
    text: bytes  # what all peers should have alike


def load_program(file: Path, name: str) -> Program:
    """Run an operator's own file, afresh for each job, and find its function `name`."""
    # From Python 3.15, a traceback through a module with no loader brings a warning.
    loader = SourceFileLoader(f"peersum_job_{file.stem}", str(file))
    module = module_from_spec(ModuleSpec(loader.name, loader))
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
    lines = source.removeprefix(codecs.BOM_UTF8).strip().splitlines()  # as any editor saves it
    return Program(function, b"\n".join([name.encode(), *lines]))


@dataclass(frozen=True)
class Table:
    """Rows of numbers for a user's job, shared among peers that are all each other's neighbours."""

    name: str
    program: Program
    data: Data
    ids = None

    @property
    def rows(self) -> int:
        return len(self.data.values)

    def split(self, peers: int) -> dict[int, Part]:
        parts: dict[int, Part] = {}
        for peer, rows in runs_by_peer(self.rows, peers).items():
            others = [other for other in range(1, peers + 1) if other != peer]
            own = Data(self.data.values[rows], self.data.header)
            parts[peer] = CustomPart(peer, others, self.program, own)
        return parts


@dataclass(frozen=True)
class CustomPart(Part):
    peer: int
    neighbours: Sequence[int]
    program: Program
    data: Data
    strict: bool = False

    def arrays(self) -> Arrays:
        values, header = self.data
        return {"values": values} | ({"header": np.array(header, str)} if header else {})

    def memory(self, choice: Choice) -> int:
        return 0  # only its code could tell

    def flows(self, settings: Settings) -> Flows:
        return Flows.unweighted(self.neighbours, self.peer)

    async def run(self, node: private.Node, settings: Settings) -> Outcome:
        face = Node(node, settings)
        node.progress.report(0, None)
        own, facts = await agree(node, self.program.text, self.data.header, self.data.values)
        if self.strict and (facts["code_differs"] or facts["unmatched_columns"]):
            raise RefusedError(
                f"it is strict, and {CODE_DIFFERS if facts['code_differs'] else UNMATCHED}"
            )
        try:
            answer = await self.program.function(face, own)
        except (PeersumError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise self._failure(error) from None
        values = _as_table(answer)
        flags = np.array([len(node.neighbours) == 1 or face._single, face._faint], np.float64)
        single, faint = await node.global_sum(flags)
        ids = [f"{self.peer}/{row}" for row in range(1, len(values) + 1)]
        facts = direct_facts(face._sums) | facts
        facts |= {"single_term_peers": round(single), "faint_term_peers": round(faint)}
        facts |= Choice(settings, node.seats if face._sealed else None).facts()
        return Outcome(Result(ids, values), facts, disagreements(facts), pooled=False)

    def _failure(self, error: BaseException) -> JobError:
        """The exception's text may quote data, so other parties get only its kind and place."""
        source = inspect.getfile(self.program.function)
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == source]
        where = f" in line {frames[-1].lineno} of {Path(source).name}" if frames else ""
        what = f"its job raised {type(error).__name__}{where}"
        text = "".join(traceback.format_exception_only(error)).partition(": ")[2].strip()
        return JobError(
            f"{what}: {text[:_MOST_SAID]}" if text else f"{what}.",
            public=f"{what}. Its own log has the message.",
        )


def disagreements(facts: Mapping[str, Any]) -> list[str]:
    found = [CODE_DIFFERS] * bool(facts.get("code_differs"))
    if peers := facts.get("reordered_peers"):
        found.append(
            f"at {count(peers, 'peer')} the table's columns were matched by header to those that "
            "most peers have, in that order. To choose the columns, name them with --columns."
        )
    return found + [UNMATCHED] * bool(facts.get("unmatched_columns"))


def _as_table(answer: Any) -> Floats:
    if isinstance(answer, Sealed | Awaited):
        raise JobError("its job returned a sealed array. Return `await array.open()`.")
    if inspect.iscoroutine(answer):
        answer.close()
        raise JobError("its job returned a coroutine. Put `await` before the sum.")
    with contextlib.suppress(ValueError):  # rows of different lengths
        values = np.atleast_1d(answer)
        if values.dtype.kind in "biuf" and values.ndim <= 2 and values.size:
            table: Floats = values.astype(np.float64).reshape(len(values), -1)
            return table
    raise JobError("its job must return a number, a vector or a matrix.")
