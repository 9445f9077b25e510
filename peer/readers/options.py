"""What a user can say of a file, where the file does not say it itself."""

from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True)
class Reading:
    sheet: str | None = None
    decimal: str | None = None  # "point" or "comma"
    fields: tuple[str, ...] | None = None
    query: str | None = None  # for a database
    # The options that the command has for this file, so that an error names no other.
    sheet_option: str | None = None
    decimal_option: str | None = None
    fields_option: str | None = None

    def for_others(self) -> Self:
        """A command's further files share only the decimal mark."""
        return replace(self, sheet=None, fields=None, sheet_option=None, fields_option=None)


PLAIN = Reading()
