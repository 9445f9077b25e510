"""A page of a book: the design columns of one answer, at one site's rows."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from peer.arrays import Floats, Indices
from peer.net.dictionary import Heading
from peer.net.model import Fingerprint, Model, Name, PeerId

MOST_ROWS = 2**31 - 1


class Shape(Model):
    """What all members know of a page."""

    key: str  # within its analysis
    # A regression's design; groups that may overlap, or that do not; the cells of a table of
    # counts, with or without a blank; the groups that have a mean; or the rows whose place in a
    # filter turns on the column's level; or those within each of some ranges.
    kind: Literal["model", "groups", "disjoint", "cells", "gapped", "means", "filter", "range"]
    about: tuple[Heading, ...]  # the columns whose books it is in
    width: int = Field(ge=1)
    height: int = Field(ge=1, le=2**32)  # the pooled rows are no more
    ridge: float = Field(ge=2.0**-96, le=1)

    @property
    def is_filters(self) -> bool:
        return self.kind in ("filter", "range")

    @property
    def is_tables(self) -> bool:
        return self.kind in ("cells", "gapped")

    @property
    def book(self) -> str:
        """Which of a column's books it is in. A count within a range is no sum of the values."""
        if self.is_tables or self.kind == "means":
            return "cells"
        return "range" if self.kind == "range" else "values"


@dataclass(frozen=True, eq=False)
class Page:
    shape: Shape
    rows: Indices  # places in the table, from 0
    x: Floats
    # How many of this site's rows the blur is credited for: those that a filter keeps, or for a
    # model fewer than all, if it is not 0.
    counted: int = 0
    version: int | None = None  # of the table, once it is stored. Then `rows` are lasting numbers


class Entry(Model):
    """One analysis in the books. It is the same at all of its members."""

    asked: float
    study: Name
    place: int  # in the study
    analysis: str
    members: dict[PeerId, Fingerprint]
    step: float  # of its digits
    released: bool
    shapes: tuple[Shape, ...]
    steps: tuple[float, ...]  # that each page counts at

    def order(self) -> tuple[float, str, int, str]:
        return self.asked, self.study, self.place, self.model_dump_json()
