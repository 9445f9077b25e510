"""The statistics that take some columns of numbers as points in space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from peer.arrays import Floats
from peer.errors import MethodError
from peer.jobs.queries import check_distinct, columns_in_all, public_error
from peer.net.question import Kind
from peer.readers.people import identifies
from peer.stats.analysis import ColumnsAnalysis
from peer.stats.cohort import Cohort
from peer.stats.pooled.moments import open_moments
from peer.text import listed


@dataclass(frozen=True)
class Points:
    values: Floats  # this peer's rows, less the pooled means and over `units`
    means: Floats
    units: Floats
    spreads: Floats  # each pooled column's standard deviation, in those units
    rows: int
    dropped: int


class PointsAnalysis(ColumnsAnalysis):
    standardise: bool = Field(False, description="First give every column a variance of 1.")

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        check_distinct(self.columns or (), "--columns")
        return self

    def completed(self, offered: Sequence[Mapping[str, Kind]]) -> Self:
        if self.columns:
            return self
        numeric = [
            name
            for name in columns_in_all(offered)
            if any(kinds[name] == "number" for kinds in offered) and not identifies(name)
        ]
        return self.with_columns(numeric)

    def check_kinds(self, kinds: Mapping[str, Kind]) -> None:
        super().check_kinds(kinds)
        if texts := [repr(name) for name in self.studied() if kinds[name] == "category"]:
            raise public_error(f"{listed(texts)} must hold numbers, not text. Change --columns.")

    async def points(self, cohort: Cohort, parameters: int) -> Points:
        """Of the complete rows, once the guards hold."""
        dropped = await cohort.complete_rows(self.filter, self.studied())
        values = [*map(cohort.frame.numbers, self.studied())]
        columns = [*zip(map(repr, self.studied()), values, strict=True)]
        rows, dropped, scales = await cohort.admit(columns, parameters, dropped)
        each = np.full(len(columns), rows)
        means, spreads = await open_moments(cohort.committee, values, scales, each)
        constant = [name for (name, _), spread in zip(columns, spreads, strict=True) if not spread]
        if len(constant) == len(columns) or (constant and self.standardise):
            raise MethodError(f"there is only one value in {listed(constant)}. Leave that out.")
        # One unit for all keeps the distances, and a power of two keeps the digits.
        common = np.full(len(columns), 2.0 ** np.frexp(spreads.max())[1])
        units = spreads if self.standardise else common
        await cohort.show_progress()
        return Points(
            (np.column_stack(values) - means) / units, means, units, spreads / units, rows, dropped
        )
