"""The functions that programs call."""

import inspect
import threading
import warnings
from collections.abc import Awaitable, Callable, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
import trio
from numpy.typing import ArrayLike
from scipy import sparse

from peer.arrays import Floats
from peer.errors import InputError
from peer.jobs.custom_node import Node
from peer.jobs.solve import System
from peer.local import disclosure, memory
from peer.local.cluster import run_cluster
from peer.local.settings import make_settings
from peer.local.split import Plan
from peer.methods import node as private
from peer.schemes.verified.court import Findings

D = TypeVar("D")
T = TypeVar("T")


@dataclass(frozen=True)
class Solution:
    """`x` has the shape of b. `report` has what `--report` writes."""

    x: Floats
    report: dict[str, Any]


def solve(
    A: "ArrayLike | sparse.sparray | sparse.spmatrix",
    b: ArrayLike | None = None,
    *,
    peers: int | Literal["all"] | None = None,
    processes: int | None = None,
    scheme: str | None = None,
    verify: bool | None = None,
    threshold: int | None = None,
    committee: int | Literal["all"] | None = None,
    method: str | None = None,
    mode: str | None = None,
    max_staleness: int | None = None,
    relay: str | None = None,
    omega: float | None = None,
    tol: float | None = None,
    max_rounds: int | None = None,
    rounds: int | None = None,
    start: str | None = None,
    scale: float | None = None,
    key_bits: int | None = None,
    noise: float | None = None,
    timeout: float | None = None,
) -> Solution:
    """Solve Ax = b on a cluster of processes on this machine, as `peer run solve` does.

    The options are that command's, with its defaults. This blocks until the job ends, also
    inside a running event loop. Raises InputError for bad input, and JobError if the job fails.
    """
    options = {
        "scheme": scheme,
        "verify": verify,
        "threshold": threshold,
        "committee": committee,
        "method": method,
        "mode": mode,
        "max_staleness": max_staleness,
        "relay": relay,
        "omega": omega,
        "tol": tol,
        "max_rounds": max_rounds,
        "rounds": rounds,
        "start": start,
        "scale": scale,
        "key_bits": key_bits,
        "noise": noise,
        "timeout": timeout,
    }
    settings = make_settings(options)
    matrix = sparse.csr_array(_real("A", A, (2,)), dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    rhs = None if b is None else _real("b", b, (1, 2))
    if isinstance(rhs, sparse.coo_array):
        rhs = rhs.toarray()
    system = System.checked("A", matrix, "b", None if rhs is None else rhs.reshape(len(rhs), -1))
    plan = Plan.make(system, settings, None if peers is None else str(peers), processes).checked()
    for text in disclosure.warnings(settings):
        warnings.warn(text, stacklevel=2)

    result, report = _run_apart(lambda: run_cluster(plan, lambda _: None))
    if report["near_mask_peers"]:
        warnings.warn("the answer came close to its mask's size: raise `scale`.", stacklevel=2)
    for text in disclosure.misconduct(report):
        warnings.warn(text, stacklevel=2)
    return Solution(result.values.reshape(-1 if rhs is None else rhs.shape), report)


def run_in_memory(
    job: Callable[[Node, D], Awaitable[T]],
    data: Mapping[int, D],
    *,
    edges: Iterable[tuple[int, int]] | None = None,
    scheme: str | None = None,
    threshold: int | None = None,
    committee: int | Literal["all"] | None = None,
    verify: bool | None = None,
) -> dict[int, T]:
    """Run `job(node, data[id])` at each peer, inside this process, and return what each gives.

    It uses the real schemes, with no sockets. `edges` links the peers; by default all are linked.
    An exception in the job is raised here. So is JobError, if the peers' calls do not match.
    """
    settings = make_settings(
        {"scheme": scheme, "threshold": threshold, "committee": committee, "verify": verify}
    )
    ids = list(data) if isinstance(data, Mapping) else []
    if not ids or not all(isinstance(peer, int) and 0 < peer < 2**31 for peer in ids):
        raise InputError("`data` must map each peer's id, a whole number from 1, to its data.")

    faces: list[Node] = []

    async def work(peer: int, node: private.Node) -> T:
        faces.append(face := Node(node))
        if not inspect.isawaitable(running := job(face, data[peer])):
            raise InputError("`job` is not async. Write `async def job(node, data)`.")
        return await running

    linked: dict[int, set[int]] = {peer: set() for peer in data}
    for a, b in ((a, b) for a in data for b in data if a < b) if edges is None else edges:
        if a == b or a not in data or b not in data:
            raise InputError(f"the edge ({a}, {b}) does not join two of the peers in `data`.")
        linked[a].add(b)
        linked[b].add(a)
    topology = {peer: sorted(others) for peer, others in linked.items()}
    findings = Findings(settings.key_bits)
    results = _run_apart(lambda: memory.run_in_memory(topology, settings, work, findings=findings))
    for text in findings.sentences():
        warnings.warn(text, stacklevel=2)
    if any(face._faint for face in faces):
        warnings.warn("a factor is so far below the scale that it loses digits.", stacklevel=2)
    return results


def _real(name: str, value: Any, dimensions: tuple[int, ...]) -> Any:
    try:
        array: Any = (sparse.coo_array if sparse.issparse(value) else np.asarray)(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in dimensions or 0 in array.shape:
        raise InputError(
            f"{name} holds {array.dtype} with shape {array.shape}. It must hold real numbers, "
            f"in {' or '.join(map(str, dimensions))} dimensions."
        )
    numbers = array if isinstance(array, np.ndarray) else array.data
    if np.ma.is_masked(value) or not np.isfinite(numbers).all():
        raise InputError(
            f"{name} holds NaN, infinity or a masked value. All must be finite numbers."
        )
    return array.astype(np.float64)


def _run_apart(main: Callable[[], Awaitable[T]]) -> T:
    """Run trio in a thread of its own, so that the caller may have an event loop running."""
    outcome: Future[T] = Future()
    interrupted = threading.Event()

    async def watch(scope: trio.CancelScope) -> None:
        while not interrupted.is_set():  # noqa: ASYNC110
            await trio.sleep(0.1)
        scope.cancel()

    async def guarded() -> None:
        with trio.CancelScope() as scope:
            trio.lowlevel.spawn_system_task(watch, scope)
            outcome.set_result(await main())

    def run() -> None:
        try:
            trio.run(guarded)
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="peersum")
    thread.start()
    try:
        return outcome.result()
    finally:
        interrupted.set()
        thread.join()
