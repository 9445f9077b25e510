"""The options that say how a command's data file is to be read."""

from dataclasses import dataclass, replace
from typing import Annotated

from typer import Option

from peer.errors import InputError
from peer.readers.options import Reading
from peer.text import split_names


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="Which sheet of a workbook, by name or number.")
    ] = None
    decimal: Annotated[
        str | None,
        Option(metavar="point|comma", help="The decimal mark. The other then marks thousands."),
    ] = None

    @property
    def how(self) -> Reading:
        """For the main file."""
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal should be point or comma, not {self.decimal!r}.")
        return Reading(self.sheet, self.decimal, sheet_option="--sheet", decimal_option="--decimal")


@dataclass(frozen=True, kw_only=True)
class PairOptions(FileOptions):
    fields: Annotated[
        str | None,
        Option(
            metavar="A,B[,C]",
            help="The columns of the two ids and any value, by name or number. For a grid: "
            "rows,columns or columns,rows.",
        ),
    ] = None

    @property
    def how(self) -> Reading:
        return with_fields(super().how, self.fields, "--fields")


def with_fields(how: Reading, text: str | None, option: str) -> Reading:
    fields = None if text is None else tuple(split_names(text))
    if fields and not (all(fields) and 2 <= len(fields) <= 3):
        raise InputError(f"{option} takes two or three columns, as in from,to or 1,2,4.")
    return replace(how, fields=fields, fields_option=option)
