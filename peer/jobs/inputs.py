"""A job's input: all of it in one place, or one operator's part.

Subclasses are dataclasses, whose fields are a command's arguments.
"""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Annotated

from typer import Option

from peer.jobs.part import Code, Part, Problem
from peer.jobs.site import Site
from peer.text import Say


class WholeInput(ABC):
    """Its docstring is the job's line in `--help`."""

    @abstractmethod
    def read(self, say: Say) -> Problem: ...

    def read_structure(self, say: Say) -> Problem:
        """For the audit, which needs to know who sends to whom, but no values."""
        return self.read(say)

    def check_array_output(self) -> None:  # noqa: B027
        """Raise InputError if the result would mean nothing without its ids."""

    def files(self) -> list[Path]:
        return [value for value in vars(self).values() if isinstance(value, Path)]

    def code(self) -> Code | None:
        return None


class OwnInput(ABC):
    """What `peer init` takes beside the data file. Every field defaults to None."""

    @abstractmethod
    def read(self, site: Site) -> Part: ...


RHS_HELP = "One or more right-hand sides: text columns, Matrix Market or .npy."
OwnRhs = Annotated[Path | None, Option(metavar="B", help="This peer's rows of b.")]
