"""The arguments of `custom`: the whole problem, its public outline, and one operator's part."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from peer.errors import InputError
from peer.jobs.custom.data_file import read_data
from peer.jobs.custom.part import CustomPart, Table, load_program
from peer.jobs.file_options import FileOptions
from peer.jobs.inputs import OwnInput, WholeInput
from peer.jobs.outlines import ByTopology, Neighbours, parse_names
from peer.jobs.part import Code, Part, Problem
from peer.jobs.site import Site
from peer.net.outline import Outline
from peer.text import Say

_Columns = Annotated[
    str | None, Option(metavar="A,B", help="The table's columns that the job gets, in this order.")
]


@dataclass(frozen=True)
class CustomInput(FileOptions, WholeInput):
    """Run an async function of your own on each peer's rows of a table."""

    function: Annotated[str, Argument(metavar="FILE.py:FUNCTION", help="The job.")]
    table: Annotated[Path, Argument(metavar="TABLE", help="A table of numbers.")]
    columns: _Columns = None

    def code(self) -> Code:
        return parse_code(self.function)

    def read(self, say: Say) -> Problem:
        code = self.code()
        program = load_program(code.file, code.function)
        data = read_data(self.table, parse_names(self.columns, "columns"), say, self.how)
        return Table(str(self.table), program, data)


@dataclass(frozen=True)
class CustomDescription(ByTopology):
    """Run an async function of your own. Each operator gives its code to `peer init`."""

    function: Annotated[str, Argument(metavar="FUNCTION", help="Its name.")]
    columns: _Columns = None

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        _check_name(self.function, "just the name")
        links, columns = self.links(say), tuple(parse_names(self.columns, "columns"))
        return links, Outline(job=self.function, peers=len(links), columns=columns)


@dataclass(frozen=True)
class OwnTable(FileOptions, OwnInput):
    code: Annotated[
        Path | None, Option(metavar="FILE.py", help="The job's code. Read it first.")
    ] = None

    def read(self, site: Site) -> Part:
        if (code := self.code) is None:
            raise InputError(
                f"this network runs {site.outline.job}, a job of its own. Get its code from "
                "the organiser, read it, and give it with --code."
            )
        program = load_program(code, site.outline.job)
        data = read_data(site.needed_data("its rows"), site.outline.columns, site.say, self.how)
        return CustomPart(site.peer, site.neighbours, program, data)


def parse_code(text: str) -> Code:
    file, _, name = text.rpartition(":")
    if not file:
        raise InputError(f"{text!r} does not name a job. Write FILE.py:FUNCTION.")
    _check_name(name, "FILE.py:FUNCTION")
    return Code(Path(file), name)


def _check_name(name: str, form: str) -> None:
    if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise InputError(
            f"{name!r} cannot name a job. Write {form}, with a name of up to 64 letters, digits "
            "and _ that begins with a letter."
        )
