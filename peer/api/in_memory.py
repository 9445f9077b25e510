"""`peer.run_in_memory`."""

import inspect
import warnings
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Literal, TypeVar

from peer.api.threads import run_in_thread
from peer.errors import InputError
from peer.job_settings import make_settings
from peer.jobs.custom.public_node import Node
from peer.local import memory_network
from peer.methods import node as private
from peer.schemes.verified.blame import Findings

D = TypeVar("D")
T = TypeVar("T")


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
        faces.append(face := Node(node, settings))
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
    results = run_in_thread(
        lambda: memory_network.run_in_memory(topology, settings, work, findings=findings)
    )
    for text in findings.sentences():
        warnings.warn(text, stacklevel=2)
    if any(face._faint for face in faces):
        warnings.warn("a factor is so far below the scale that it loses digits.", stacklevel=2)
    return results
