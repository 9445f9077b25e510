"""The processes of a simulation: this one alone, or all that `mpiexec` started."""

import os
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError

T = TypeVar("T")

# What the launchers of MPICH, Open MPI and Slurm tell their processes.
_SIZES, _RANK = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE"), "PMIX_RANK"
# Before version 4, MPI counts in 32 bits, so one call cannot move 2 GiB.
CHUNK_BYTES = 2**30
_OWN_LIBRARY = "set MPI4PY_LIBMPI to the path of this launcher's libmpi"


class Ranks:
    def __init__(self) -> None:
        self._mpi: Any = None
        self.world: Any = None
        self.rank, self.count, self.threads = 0, 1, _cores()
        if any(name in os.environ for name in (*_SIZES, _RANK)):
            self._mpi = _start_mpi()
            self.world = self._mpi.COMM_WORLD
            self.rank, self.count = self.world.rank, self.world.size
            if self.count == 1 and _launched_with_others():
                # Each would do all the work, and write the same files.
                raise _foreign_launcher(self._mpi)
            beside = self.world.Split_type(self._mpi.COMM_TYPE_SHARED).size
            self.threads = max(1, min(self.threads, (os.cpu_count() or 1) // beside))

    def each(self, value: T) -> list[T]:
        """Every rank's `value`, which must be small."""
        return self.world.allgather(value) if self.world else [value]

    def joined(self, part: Floats) -> Floats:
        """Every rank's part of a vector, end to end."""
        if self.count == 1:
            return part
        ends = np.cumsum([0, *self.each(len(part))])
        whole = np.empty(ends[-1])
        whole[ends[self.rank] : ends[self.rank + 1]] = part
        for chunk in _chunks(len(whole), whole.itemsize):
            cuts = ends.clip(chunk.start, chunk.stop) - chunk.start
            self.world.Allgatherv(self._mpi.IN_PLACE, [whole[chunk], (np.diff(cuts), cuts[:-1])])
        return whole

    def hand_out(self, make: Callable[[], Sequence[T]]) -> T:
        """The first rank makes one thing for each."""
        if self.rank:
            data = memoryview(bytearray(self.world.recv(source=0)))
            for chunk in _chunks(len(data)):
                self.world.Recv(data[chunk], source=0)
            return cast(T, pickle.loads(data))
        made = make()
        for rank in range(1, self.count):
            data = memoryview(pickle.dumps(made[rank], pickle.HIGHEST_PROTOCOL))
            self.world.send(len(data), dest=rank)
            for chunk in _chunks(len(data)):
                self.world.Send(data[chunk], dest=rank)
        return made[0]

    def abort(self, code: int) -> None:
        """The others would wait for a failed rank for ever."""
        if self.count > 1:
            self.world.Abort(code)


def _start_mpi() -> Any:
    try:
        import mpi4py
    except ImportError:
        raise InputError("running under mpiexec needs mpi4py. Run: pip install mpi4py") from None
    mpi4py.rc(initialize=False, finalize=True)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # our errors say more
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]  # the rest lists each path that was tried
        raise InputError(
            f"mpi4py is installed, but has no MPI library that it can use ({cause}). "
            f"Load your cluster's MPI module, or {_OWN_LIBRARY}. "
            "Or run `pip install mpich`, and use the mpiexec that comes with it."
        ) from None
    # MPICH would abort as it starts, with no advice.
    if "OMPI_COMM_WORLD_SIZE" in os.environ and MPI.get_vendor()[0] == "MPICH":
        raise _foreign_launcher(MPI)
    if not MPI.Is_initialized():
        MPI.Init_thread()
    return MPI


def _foreign_launcher(mpi: Any) -> InputError:
    return InputError(
        "the launcher belongs to another MPI than the library that mpi4py loaded, "
        f"{mpi.get_vendor()[0]}, so the ranks cannot find each other. "
        f"Use that library's mpiexec, or {_OWN_LIBRARY}."
    )


def _launched_with_others() -> bool:
    sizes = {os.environ.get(name, "1") for name in _SIZES}
    return sizes != {"1"} or os.environ.get(_RANK, "0") != "0"


def _chunks(count: int, itemsize: int = 1) -> Iterator[slice]:
    step = CHUNK_BYTES // itemsize
    return (slice(start, start + step) for start in range(0, count, step))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
