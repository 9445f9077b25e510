"""How each curve is drawn. Forty differ in marker or dashes, so colour is never needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from peer.report.canvas import Canvas, through

KEY = 34  # the width of a sample, with the gap after it
_COLOURS = ("#1f5a96", "#d55e00", "#00805e", "#b0508c", "#1c2127", "#b07d00", "#3d9bd1")
_DASHES = ("none", "7 4", "2 3", "9 3 2 3")
# Each starts from its centre.
_MARKERS = (
    "m-3.4 0a3.4 3.4 0 1 0 6.8 0a3.4 3.4 0 1 0 -6.8 0z",
    "m-3 -3h6v6h-6z",
    "m0 -4l3.8 7h-7.6z",
    "m0 -4.2l4.2 4.2l-4.2 4.2l-4.2 -4.2z",
    "m0 4l3.8 -7h-7.6z",
)


@dataclass(frozen=True)
class Pen:
    colour: str
    dashes: str
    marker: str
    hollow: bool

    @classmethod
    def numbered(cls, k: int) -> Self:
        # Markers and dashes would come round together after twenty.
        return cls(_COLOURS[k % 7], _DASHES[(k + k // 20) % 4], _MARKERS[k % 5], k % 2 == 1)

    def join(self, canvas: Canvas, points: Sequence[tuple[float, float]]) -> None:
        canvas.path(
            through(points), stroke=self.colour, stroke_width=1.6, stroke_dasharray=self.dashes
        )

    def mark(self, canvas: Canvas, points: Sequence[tuple[float, float]]) -> None:
        steps = "".join(through([point]) + self.marker for point in points)
        canvas.path(steps, fill="#ffffff" if self.hollow else self.colour, stroke=self.colour)

    def sample(self, canvas: Canvas, x: float, y: float) -> None:
        self.join(canvas, [(x, y), (x + KEY - 6, y)])
        self.mark(canvas, [(x + KEY / 2 - 3, y)])
