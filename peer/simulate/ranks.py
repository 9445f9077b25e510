"""The processes of a simulation: this one alone, or all that `mpiexec` started."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError

T = TypeVar("T")

# What the launchers of MPICH, Open MPI and Slurm tell their processes.
_LAUNCHED = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK")


class Ranks:
    def __init__(self) -> None:
        self._world: Any = None
        self.rank, self.count, self.threads = 0, 1, _cores()
        if any(name in os.environ for name in _LAUNCHED):
            try:
                from mpi4py import MPI
            except (ImportError, RuntimeError):
                raise InputError(
                    "running under mpiexec needs mpi4py. Run: pip install 'peersum[mpi]'"
                ) from None
            self._world = MPI.COMM_WORLD
            self.rank, self.count = self._world.rank, self._world.size
            beside = self._world.Split_type(MPI.COMM_TYPE_SHARED).size
            self.threads = max(1, min(self.threads, (os.cpu_count() or 1) // beside))

    def each(self, value: T) -> list[T]:
        return self._world.allgather(value) if self._world else [value]

    def joined(self, part: Floats) -> Floats:
        """Every rank's part of a vector, end to end."""
        return np.concatenate(self.each(part))

    def hand_out(self, make: Callable[[], Sequence[T]]) -> T:
        """The first rank makes one thing for each."""
        made = make() if self.rank == 0 else None
        return cast(T, self._world.scatter(made)) if self._world else cast(Sequence[T], made)[0]

    def abort(self, code: int) -> None:
        """The others would wait for a failed rank for ever."""
        if self.count > 1:
            self._world.Abort(code)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
