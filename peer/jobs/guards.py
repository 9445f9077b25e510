"""An operator's limits on what a regression may show of a few rows."""

import math
from collections.abc import Iterable
from typing import Self

from pydantic import Field

from peer.errors import MethodError
from peer.net.model import Model

# By the first word of a guard's name: the higher floor holds, and the lower ceiling.
_STRICTER = {"min": max, "max": min}


class ModelGuards(Model):
    """Those that any regression has."""

    min_cell: int = Field(
        5, ge=1, le=1000, title="N", description="The fewest people that a figure may rest on."
    )
    max_parameters: float = Field(
        0.1, gt=0, le=1, title="SHARE", description="The most parameters for each pooled row."
    )

    @classmethod
    def strictest(cls, each: Iterable[Self]) -> Self:
        every, values = list(each), {}
        for name in cls.model_fields:
            stricter = _STRICTER[name.partition("_")[0]]
            values[name] = stricter(getattr(guards, name) for guards in every)
        return cls(**values)

    def rows_for(self, parameters: int) -> int:
        return math.ceil(parameters / self.max_parameters - 1e-9)

    def too_few_rows(self, parameters: int, needed: int, noun: str = "pooled rows") -> MethodError:
        return self.refusal(
            f"{parameters:,} parameters need {needed:,} {noun}, and there are fewer. "
            "Use a smaller model",
            "max_parameters",
        )

    def one_sided(self, names: str, noun: str = "of the pooled rows") -> MethodError:
        return self.refusal(
            f"all but under {self.min_cell} {noun} have one value in {names}. Leave that out",
            "min_cell",
        )

    def twins(self, names: str) -> MethodError:
        return self.refusal(
            f"{names} say the same of all but under {self.min_cell} of the pooled rows. "
            "Leave one out",
            "min_cell",
        )

    def refusal(self, why: str, guard: str) -> MethodError:
        return MethodError(f"refused: {why}. The operators' {guard} is {getattr(self, guard):g}.")
