"""Axes that end on round numbers, with as many ticks as have room for their labels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice, pairwise
from typing import Self

from peer.report.canvas import INK, LINE, Canvas, width_of

_FARTHEST = 1e150  # so that no step or ratio overflows
_MOST_STEPS = 7
_GAP = 10


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    length: float
    ticks: Sequence[float]
    logarithmic: bool = False

    @classmethod
    def around(cls, low: float, high: float, length: float, *, logarithmic: bool = False) -> Self:
        """`low` must be below `high`. If it is `logarithmic`, 1 must lie from one to the other."""
        low, high = max(low, 1 / _FARTHEST if logarithmic else -_FARTHEST), min(high, _FARTHEST)
        choices = _ratios(low, high) if logarithmic else _even_steps(low, high)
        axes = (cls(ticks[0], ticks[-1], length, ticks, logarithmic) for ticks in choices)
        return next(axis for axis in axes if axis._has_room())

    def at(self, value: float) -> float:
        """How far along it. What lies beyond an end is put at that end."""
        own = min(max(value, self.low), self.high)
        if self.logarithmic:
            return self.length * _log_ratio(own, self.low) / _log_ratio(self.high, self.low)
        return self.length * (own - self.low) / (self.high - self.low)

    def draw_across(self, canvas: Canvas, left: float, y: float) -> float:
        """Returns where its labels end, below it."""
        marks = "".join(f"M{left + self.at(tick):.1f} {y:.1f}v5" for tick in self.ticks)
        canvas.path(f"M{left:.1f} {y:.1f}h{self.length}{marks}", stroke=INK)
        self.draw_labels(canvas, left, y + LINE)
        return y + 1.6 * LINE

    def draw_labels(self, canvas: Canvas, left: float, y: float) -> None:
        for tick in self.ticks:
            canvas.text(left + self.at(tick), y, tick_text(tick), "middle")

    def draw_up(self, canvas: Canvas, x: float, bottom: float) -> None:
        marks = "".join(f"M{x:.1f} {bottom - self.at(tick):.1f}h-5" for tick in self.ticks)
        canvas.path(f"M{x:.1f} {bottom:.1f}v-{self.length}{marks}", stroke=INK)
        for tick in self.ticks:
            canvas.text(x - 8, bottom - self.at(tick), tick_text(tick), "end")

    def widest_label(self) -> float:
        return max(width_of(tick_text(tick)) for tick in self.ticks)

    def _has_room(self) -> bool:
        return all(
            self.at(b) - self.at(a) >= width_of(tick_text(a) + tick_text(b)) / 2 + _GAP
            for a, b in pairwise(self.ticks)
        )


def tick_text(value: float) -> str:
    return typeset(f"{value:.10g}" if abs(value) < 1e7 else f"{value:.6g}")


def typeset(number: str) -> str:
    short = number.replace("e+", "e").replace("e0", "e").replace("e-0", "e-")
    return short.replace("-", "−").replace("inf", "∞")


def _log_ratio(a: float, b: float) -> float:
    return math.log(a) - math.log(b)


def _even_steps(low: float, high: float) -> Iterator[list[float]]:
    """Ever coarser ticks."""
    span = max(high - low, 1 / _FARTHEST)
    for power in count(math.floor(math.log10(span / _MOST_STEPS))):
        for digit in (1, 2, 5):
            step = digit * 10.0**power
            first = math.floor(round(low / step, 9))
            last = max(math.ceil(round(high / step, 9)), first + 1)
            if last - first <= _MOST_STEPS:
                yield [float(f"{k * digit}e{power}") for k in range(first, last + 1)]


def _ratios(low: float, high: float) -> Iterator[list[float]]:
    """Ever coarser ticks, with 1 among them."""
    if high < 3 * low:
        yield from (ticks for ticks in islice(_even_steps(low, high), 3) if ticks[0] > 0)
    least, most = math.floor(math.log10(low)), math.ceil(math.log10(high))
    for digits in ((1, 2, 5), (1, 3)):
        ticks = [float(f"{d}e{power}") for power in range(least - 1, most + 2) for d in digits]
        first, last = max(t for t in ticks if t <= low), min(t for t in ticks if t >= high)
        yield [tick for tick in ticks if first <= tick <= last]
    for powers in _even_steps(least, most):
        if all(power % 1 == 0 for power in powers):
            yield [float(f"1e{power:.0f}") for power in powers]
