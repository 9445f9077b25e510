"""The settings of `recommend`, and an operator's limit on them."""

from typing import Literal, Self

from pydantic import Field

from peer.jobs.base import Limits, Options
from peer.jobs.sealing import Sealing
from peer.net.settings import Positive, Settings

_MIN_RATERS = 5


class RecommendOptions(Options):
    ridge: float | None = Field(
        None, gt=0, lt=1e140, title="L", description="Add L‖x‖² to what is minimised."
    )
    model: Literal["auto", "sealed", "bell-koren", "weights"] = Field(
        "auto",
        title="NAME",
        description="sealed; or bell-koren or weights, which give ratings away. auto is sealed.",
    )
    min_raters: Positive = Field(
        _MIN_RATERS, title="N", description="Model only items with N raters."
    )


SEALING = Sealing(
    "model",
    "bell-koren",
    dict.fromkeys(("ridge", "key_bits"), "bell-koren")
    | dict.fromkeys(("tol", "max_rounds", "start"), "weights"),
)


class RecommendLimits(Limits):
    min_raters: Positive = _MIN_RATERS

    @classmethod
    def admitting(cls, settings: Settings, *, local: bool) -> Self:
        return cls(min_raters=RecommendOptions.of(settings).min_raters)

    def objection(self, settings: Settings) -> str | None:
        if (asked := RecommendOptions.of(settings).min_raters) < self.min_raters:
            return f"--min-raters {asked} is below its min_raters of {self.min_raters}"
        return None
