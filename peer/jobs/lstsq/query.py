"""`lstsq` as a question to a network of tables."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from peer.jobs.lstsq.table_rows import TableRows, columns_of
from peer.jobs.part import Part
from peer.jobs.queries import ALL_DIGITS, PartQuery, TableSite, check_distinct
from peer.jobs.row_blocks import owners_of
from peer.net.dictionary import Heading


def check_predictors(names: Sequence[str], target: str) -> None:
    if not names:
        raise ValueError("there is nothing to predict from. Give --columns or --intercept")
    check_distinct([*names, target], "--columns, --target and --intercept")


class LeastSquaresQuery(PartQuery):
    target: Heading = Field(title="COLUMN", description="The column to predict.")
    columns: tuple[Heading, ...] = Field(title="A,B", description="The columns to use.")
    intercept: bool = Field(False, description="Fit a constant too.")
    digits: Literal["all"] | None = ALL_DIGITS

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        check_predictors(self._names, self.target)
        return self

    @property
    def _names(self) -> list[str]:
        return [*self.columns, *["intercept"] * self.intercept]

    def used(self) -> Sequence[str]:
        return [*self.columns, self.target]

    def part(self, site: TableSite) -> Part:
        names, table = self._names, site.numbers(self.used(), drop_missing=self.drop_missing)
        owners = np.array(site.members)[owners_of(len(names), len(site.members)) - 1]
        columns = columns_of(table, intercept=self.intercept)
        return TableRows.of(site.peer, columns, names, owners, len(names) * self.intercept)
