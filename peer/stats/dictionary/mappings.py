"""A site's mapping: how its own file differs from the dictionary. It never leaves the site."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, ConfigDict, Field

from peer.net.dictionary import Cell, ColumnType, Heading, checked_pattern
from peer.net.model import Model
from peer.stats.expressions.parsing import parse
from peer.stats.expressions.typed import Typed, check
from peer.store import storage

CELL = "x"


def conversion(text: str) -> Typed:
    typed = check(parse(text), {CELL: ColumnType("number")})
    if typed.type.kind != "number":
        raise ValueError(f"should give a number, as ({CELL} - 32) / 1.8 does")
    return typed


def _checked_conversion(text: str) -> str:
    conversion(text)
    return text


def _checked_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("should be a zone's name, such as Europe/Paris") from None
    return name


class _ForAnyColumn(Model):
    missing: tuple[Cell, ...] = ()
    date_format: Annotated[str, AfterValidator(checked_pattern)] | None = None
    first_year: int | None = Field(None, ge=1, le=9899)  # for years of two digits
    time_zone: Annotated[str, AfterValidator(_checked_zone)] | None = None


class ColumnMapping(_ForAnyColumn):
    model_config = ConfigDict(serialize_by_alias=True)

    heading: Heading | None = Field(None, alias="from")
    levels: dict[Cell, Cell] = Field(default_factory=dict)
    strip: Heading | None = None
    convert: Annotated[str, AfterValidator(_checked_conversion)] | None = None
    type: Literal["number", "category", "id"] | None = None  # settles a draft's doubt


class SiteMapping(_ForAnyColumn):
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    label_rows: int = Field(0, ge=0, le=10)  # between the header and the first row
    columns: dict[Heading, ColumnMapping] = Field(default_factory=dict)

    @classmethod
    def read(cls, given: Path | Mapping[str, Any]) -> Self:
        if isinstance(given, Path):
            return storage.load(given, cls)
        return storage.checked(Path("the mapping"), dict(given), cls)

    def for_column(self, own: ColumnMapping) -> ColumnMapping:
        """With what holds for the whole file."""
        if not (whole_file := self.model_fields_set & _ForAnyColumn.model_fields.keys()):
            return own
        changes = {name: getattr(own, name) or getattr(self, name) for name in whole_file}
        return own.model_copy(update=changes | {"missing": (*self.missing, *own.missing)})
