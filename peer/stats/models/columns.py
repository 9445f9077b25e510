"""A model's columns for any rows: the cohort's own, or ones with values that the analyst gave."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import MethodError
from peer.stats.cohort import recoded
from peer.stats.models.coding import Column, design_columns
from peer.stats.models.factors import Coding, Factor
from peer.stats.models.formulas import MOST_COEFFICIENTS, Formula
from peer.stats.models.splines import natural_basis
from peer.store.frames import Frame, level_codes


@dataclass(frozen=True)
class Columns:
    formula: Formula
    ways: Mapping[Factor, Coding]
    levels: Mapping[Factor, Sequence[str]]  # those in use. The last may stand for the rare ones

    @cached_property
    def each(self) -> list[Column]:
        splines = {factor: len(way.knots) - 1 for factor, way in self.ways.items() if way.knots}
        found = design_columns(self.formula.terms, self.levels, splines)
        if self.formula.is_timed:  # the baseline hazard takes the intercept's place
            found = (column for column in found if column.term)
        columns = [*islice(found, MOST_COEFFICIENTS + 1)]
        if len(columns) > MOST_COEFFICIENTS:
            raise MethodError(f"the model has over {MOST_COEFFICIENTS} coefficients. Simplify it.")
        if len({column.name for column in columns}) < len(columns):
            raise MethodError("two coefficients would have one name. Write a column as Q('name').")
        return columns

    def values(self, factor: Factor, frame: Frame) -> Floats:
        return self.ways[factor].typed.values(frame)

    def codes(self, factor: Factor, frame: Frame) -> Indices:
        """A level that is not in use has the code after the last."""
        way = self.ways[factor]
        codes = level_codes(way.typed.type, self.values(factor, frame))
        return recoded(codes, way.levels, self.levels[factor])

    def matrix(self, frame: Frame) -> Floats:
        parts = {factor: self._part(factor, frame) for factor in self.formula.factors()}
        x = np.empty((len(frame), len(self.each)), order="F")
        for own, column in zip(x.T, self.each, strict=True):
            factors = [
                parts[factor] == column.places[factor]
                if factor in self.levels
                else parts[factor][:, column.places.get(factor, 0)]
                for factor in column.term
                if factor in column.places or factor not in self.levels
            ]
            with np.errstate(over="ignore", invalid="ignore"):  # the scales refuse it
                own[:] = math.prod(factors[1:], start=factors[0]) if factors else 1
        return x

    def offset(self, frame: Frame) -> Floats:
        return sum((self.values(one, frame) for one in self.formula.offsets), np.zeros(len(frame)))

    def _part(self, factor: Factor, frame: Frame) -> Floats | Indices:
        if factor in self.levels:
            return np.minimum(self.codes(factor, frame), len(self.levels[factor]) - 1)
        values, knots = self.values(factor, frame), self.ways[factor].knots
        return natural_basis(values, knots) if knots else values[:, None]
