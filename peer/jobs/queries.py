"""What a question asks of a job on a network of tables, and how a peer's table meets it."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, ValidationError
from pydantic.config import JsonDict

from peer.arrays import Floats
from peer.errors import InputError
from peer.jobs.part import Code, Part
from peer.net.dictionary import Dictionary, Types
from peer.net.model import Model, describe
from peer.store.frames import Frame
from peer.text import Say, count, folded, listed

_FEW = 5
# For a field of text whose flag may be given twice, as that of a list may. Both then count.
REPEATS: JsonDict = {"repeats": True}
ALL_DIGITS = Field(
    None, title="all", description="Give all digits. Every operator must release it."
)


@dataclass(frozen=True)
class TableSite:
    """One member, with the table that a question names. Its errors' public text has no value."""

    peer: int
    members: Sequence[int]
    frame: Frame  # of the columns that the question uses
    say: Say
    code: Code | None = None  # of a user's job
    strict: bool = False

    def complete_rows(self, *, drop_missing: bool) -> Frame:
        frame, names = self.frame, [*self.frame.types]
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
        frame = self.complete_rows(drop_missing=drop_missing)
        return np.array([frame.columns[name] for name in names]).T


class Query(Model):
    """Each field is a flag of `bootstrap submit`, with its `title` as the value's name."""

    pooled: ClassVar[bool] = True  # whether it has one result for all, which could be shared

    @abstractmethod
    def used(self) -> Sequence[str]:
        """All the columns that it reads."""

    def groupings(self) -> Sequence[str]:
        """Those of them that only group rows within a site. They alone may be ids."""
        return []

    @property
    def takes_defaults(self) -> bool:
        """Whether it leaves its columns to `completed`."""
        return False

    def completed(self, offered: Types, members: Collection[int]) -> Self:
        """With any columns that it takes by default, of those that every peer has."""
        return self

    def check(self, dictionary: Dictionary, members: Collection[int]) -> None:
        """Raise a public InputError unless it makes sense for such a table. It sees no rows."""
        check_declared(names := self.used(), dictionary)
        variables = [name for name in names if name not in self.groupings()]
        if ids := [repr(name) for name in variables if dictionary.kinds[name] == "id"]:
            # In a filter too, one would pick a person out, and its mean could be read back.
            way_out = "list its levels as an enum in the dictionary"
            if dictionary.drafted:
                way_out = 'give it type = "category" or "number" in a mapping, or use a dictionary'
            raise public_error(
                f"names and ids are never variables, so leave out {listed(ids)}. If such a column "
                f"is no id, {way_out}."
            )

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

    def check(self, dictionary: Dictionary, members: Collection[int]) -> None:
        super().check(dictionary, members)
        check_numbers(self.used(), dictionary.types)

    @abstractmethod
    def part(self, site: TableSite) -> Part: ...


def check_declared(names: Sequence[str], dictionary: Dictionary) -> None:
    if not names:
        raise public_error("the question uses no column of the table. Name one.")
    for name in (name for name in names if name not in dictionary.variables):
        known = {folded(column): column for column in dictionary.variables}
        near = [known[key] for key in get_close_matches(folded(name[:100]), known, 3)]
        choice = listed([repr(column[:40]) for column in near or known.values()], 20, "or")
        advice = f"Did you mean {choice}?" if near else f"Choose from {choice}."
        raise public_error(f"the dictionary has no column {name[:40]!r}. {advice}")


def check_numbers(names: Sequence[str], types: Types) -> None:
    for name in (name for name in names if types[name].kind not in ("number", "boolean")):
        kind = types[name].kind
        raise public_error(f"{name!r} must hold numbers, and is a {kind}. Choose another column.")


def public_error(text: str) -> InputError:
    return InputError(text, public=text)


def check_distinct(names: Sequence[str], where: str) -> None:
    """For a Query's validator."""
    if len(set(names)) < len(names) or not all(names):
        raise ValueError(f"a name is empty, or comes twice, in {where}. Drop it")
