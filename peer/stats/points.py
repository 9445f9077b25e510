"""The statistics that take some columns of numbers as points in space."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from peer.arrays import Floats
from peer.errors import MethodError
from peer.jobs.queries import check_distinct, check_numbers
from peer.net.dictionary import Types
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


class Admitted(NamedTuple):
    values: list[Floats]
    rows: int  # pooled, as are the dropped
    dropped: int
    scales: Floats


class PointsAnalysis(ColumnsAnalysis):
    standardise: bool = Field(False, description="First give every column a variance of 1.")

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        check_distinct(self.columns or (), "--columns")
        return self

    def completed(self, offered: Types, members: Collection[int]) -> Self:
        if self.columns:
            return self
        types = self.candidates(offered, members)
        return self.with_columns([name for name in types if types[name].kind == "number"])

    def check_types(self, types: Types) -> None:
        check_numbers(self.studied(), types)

    async def admit(self, cohort: Cohort, parameters: int) -> Admitted:
        """The cohort keeps the complete rows."""
        dropped = await cohort.usable_rows(self.filter, self.usable(cohort.frame))
        values = [cohort.frame.columns[name] for name in self.studied()]
        columns = [*zip(map(repr, self.studied()), values, strict=True)]
        return Admitted(values, *await cohort.admit(columns, parameters, dropped))

    async def points(self, cohort: Cohort, admitted: Admitted, blur: Floats | None) -> Points:
        values, rows, _, scales = admitted
        weights = None if blur is None else [blur] * len(values)
        each = np.full(len(values), rows)
        means, spreads = await open_moments(cohort.committee, values, scales, each, weights)
        constant = [*map(repr, compress(self.studied(), spreads == 0))]
        if len(constant) == len(values) or (constant and self.standardise):
            raise MethodError(f"there is only one value in {listed(constant)}. Leave that out.")
        # One unit for all keeps the distances, and a power of two keeps the digits.
        common = np.full(len(values), 2.0 ** np.frexp(spreads.max())[1])
        units = spreads if self.standardise else common
        await cohort.show_progress()
        return Points(
            (np.column_stack(values) - means) / units, means, units, spreads / units, rows
        )
