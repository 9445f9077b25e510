"""Each job's own arguments."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Protocol

from typer import Argument, Option

from peer.jobs.base import Problem
from peer.jobs.solve import System


class Input(Protocol):
    job: ClassVar[str]

    def read(self) -> Problem: ...


@dataclass(frozen=True)
class SolveInput:
    """Solve Ax = b. Each peer holds some rows of A and b, and learns those rows of x."""

    job: ClassVar[str] = "solve"

    matrix: Annotated[
        Path, Argument(metavar="A", help="A square matrix: Matrix Market, triplets or .npy.")
    ]
    rhs: Annotated[
        Path | None,
        Option(
            metavar="B",
            help="One or more right-hand sides: text columns, Matrix Market or .npy. "
            "Default: all ones.",
        ),
    ] = None

    def read(self) -> Problem:
        return System.read(self.matrix, self.rhs)


INPUTS: list[type[Input]] = [SolveInput]
