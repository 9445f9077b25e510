"""`peer.solve`."""

import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from peer.api.threads import run_in_thread
from peer.arrays import Floats
from peer.audit import disclosure
from peer.errors import InputError
from peer.job_settings import make_settings
from peer.jobs.solve.part import System
from peer.local.plan import Plan
from peer.local.running import run_plan
from peer.net.settings import Settings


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
    """Solve Ax = b on a network of processes on this machine, as `peer run solve` does.

    The options are that command's, with its defaults. This blocks until the job ends, also
    inside a running event loop. Raises InputError for bad input, and JobError if the job fails.
    """
    settings = make_settings(
        {name: v for name, v in locals().items() if name in Settings.model_fields}
    )
    matrix = sparse.csr_array(_real("A", A, (2,)), dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    rhs = None if b is None else _real("b", b, (1, 2))
    if isinstance(rhs, sparse.coo_array):
        rhs = rhs.toarray()
    system = System.checked("A", matrix, "b", None if rhs is None else rhs.reshape(len(rhs), -1))
    plan = Plan.make(system, settings, None if peers is None else str(peers), processes).checked()
    for text in disclosure.warnings(plan.job, settings):
        warnings.warn(text, stacklevel=2)

    result, report = run_in_thread(lambda: run_plan(plan, lambda _: None))
    for text in disclosure.doubts(report):
        warnings.warn(text, stacklevel=2)
    return Solution(result.values.reshape(-1 if rhs is None else rhs.shape), report)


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
