"""What a question asks of a job on a network of tables, and how a peer's table meets it."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, ValidationError
from pydantic.config import JsonDict

from peer.arrays import Floats
from peer.errors import InputError
from peer.jobs.part import Code, Part
from peer.net.model import Model, describe
from peer.net.question import Kind
from peer.readers.people import identifies
from peer.readers.typed_frames import Frame
from peer.store.registered import Registered
from peer.text import Say, count, listed

_FEW = 5
# For a field of text whose flag may be given twice, as that of a list may. Both then count.
REPEATS: JsonDict = {"repeats": True}


@dataclass(frozen=True)
class TableSite:
    """One member, with the table that a question names. Its errors' public text has no value."""

    peer: int
    members: Sequence[int]
    table: Registered
    file: Path
    say: Say
    code: Code | None = None  # of a user's job
    strict: bool = False

    def frame(self, names: Sequence[str]) -> Frame:
        from peer.store.typed_columns import read_columns

        kinds = {name: self.table.columns[name] for name in names}
        return read_columns(self.file, self.table.rows, kinds)

    def complete_numbers(self, names: Sequence[str], *, drop_missing: bool) -> Frame:
        if texts := [repr(name) for name in names if self.table.columns[name] == "category"]:
            raise public_error(
                f"it has text, and not numbers, in {listed(texts)}. Choose another column."
            )
        frame = self.frame(names)
        gaps = ~frame.complete(names)
        if gaps.any() and not drop_missing:
            lacking = [repr(name) for name in names if not frame.present(name).all()]
            raise public_error(f"it has missing values in {listed(lacking)}. Add --drop-missing.")
        if gaps.all():
            raise public_error(
                "it has no row with all of those columns. Leave it out with --without."
            )
        if gaps.any():
            risk = ". Beside an answer on other columns, that can show just those rows."
            dropped = f"dropped {gaps.sum():,} of {count(len(gaps), 'row')} for missing values"
            self.say(dropped + (risk if gaps.sum() < _FEW else "."))
        return frame[~gaps]

    def numbers(self, names: Sequence[str], *, drop_missing: bool) -> Floats:
        frame = self.complete_numbers(names, drop_missing=drop_missing)
        return np.array([*map(frame.numbers, names)]).T


class Query(Model):
    """Each field is a flag of `bootstrap submit`, with its `title` as the value's name."""

    pooled: ClassVar[bool] = True  # whether it has one result for all, which could be shared

    @abstractmethod
    def used(self) -> Sequence[str]:
        """All the columns that it reads."""

    def completed(self, offered: Sequence[Mapping[str, Kind]]) -> Self:
        """With any columns that it takes by default, given those of each peer's table."""
        return self

    def with_columns(self, names: Sequence[str]) -> Self:
        if not names:
            raise public_error("the tables list no column that would do. Give --columns.")
        try:
            return self.model_validate(dict(self) | {"columns": tuple(names)})
        except ValidationError as error:
            raise public_error(f"{' '.join(describe(error)).strip()}. Give --columns.") from None

    def spends(self) -> float | None:
        """Its ε, if it is differentially private."""
        return None


class PartQuery(Query):
    """For a job that runs on the members' links, as it would on a fixed network."""

    drop_missing: bool = Field(False, description="Leave out the rows that lack a value.")

    @abstractmethod
    def part(self, site: TableSite) -> Part: ...


def columns_in_all(offered: Sequence[Mapping[str, Kind]]) -> list[str]:
    return [name for first in offered[:1] for name in first if all(name in t for t in offered)]


def check_no_ids(names: Sequence[str]) -> None:
    """In a filter too, one would pick a person out, and its mean could be read back."""
    if ids := [repr(name) for name in names if identifies(name)]:
        raise public_error(
            f"by the heading, {listed(ids)} would tell people apart, and names and ids are never "
            "variables. Leave that out. If it is no id, give it another heading."
        )


def public_error(text: str) -> InputError:
    return InputError(text, public=text)


def check_distinct(names: Sequence[str], where: str) -> None:
    """For a Query's validator."""
    if len(set(names)) < len(names) or not all(names):
        raise ValueError(f"a name is empty, or comes twice, in {where}. Drop it")
