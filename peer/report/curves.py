"""Survival curves over their numbers at risk, and calibration plots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.report.axes import Axis, tick_text
from peer.report.canvas import FAINT, GREY, LINE, MARGIN, Canvas, Svg, through, width_of, wrapped
from peer.report.pens import KEY, Pen
from peer.stats.charts import Curve, Curves

_WIDTH, _HEIGHT, _SQUARE = 500, 300, 340
_LABELS = 170
_MOST_MARKED = 20  # points of a curve. More would hide its dashes


@dataclass(frozen=True)
class _Plot:
    canvas: Canvas
    x: Axis
    y: Axis
    left: float
    bottom: float

    def points(self, x: Floats, y: Floats) -> list[tuple[float, float]]:
        """Those that are known, from left to right."""
        known = sorted(pair for pair in np.c_[x, y].tolist() if not np.isnan(pair).any())
        return [(self.left + self.x.at(a), self.bottom - self.y.at(b)) for a, b in known]


def draw_curves(figure: Curves) -> Svg:
    canvas, curves = Canvas(), figure.curves
    pens = [*map(Pen.numbered, range(len(curves)))]
    if figure.diagonal:
        x = y = _shared_axis(curves)
    else:
        x, y = _time_axis(curves), Axis.around(0, 1, _HEIGHT)
    y_title = wrapped(figure.y_axis, y.length, 2)
    beside_axis = y.widest_label() + 16 + len(y_title) * LINE
    left = MARGIN + max(beside_axis, _room_for_groups(curves))
    right = left + x.length + max(x.widest_label(), _widest_count(curves)) / 2

    # A lone set of points needs no legend.
    named = [] if figure.diagonal and len(curves) == 1 else curves
    top = _draw_legend(canvas, named, pens, left, right) + LINE / 2
    plot = _Plot(canvas, x, y, left, top + y.length)
    rules = (f"M{left:.1f} {plot.bottom - y.at(tick):.1f}h{x.length}" for tick in y.ticks)
    canvas.path("".join(rules), stroke=FAINT)
    y.draw_up(canvas, left, plot.bottom)
    for k, line in enumerate(y_title):
        canvas.upright_text(left - beside_axis + (k + 0.5) * LINE, top + y.length / 2, line)
    below = x.draw_across(canvas, left, plot.bottom)
    x_title = wrapped(figure.x_axis, x.length, 2)
    canvas.lines(left + x.length / 2, below, x_title, "middle")
    (_draw_calibration if figure.diagonal else _draw_survival)(plot, curves, pens)

    below = _draw_at_risk(plot, curves, pens, below + len(x_title) * LINE)
    if note := wrapped(figure.note, right - MARGIN, 6):
        canvas.lines(MARGIN, below + LINE / 2, note)
        below += (len(note) + 0.5) * LINE
    return canvas.finished(f"{figure.y_axis} by {figure.x_axis}", right, below)


def _shared_axis(curves: Sequence[Curve]) -> Axis:
    """One for both directions, so that the diagonal runs from corner to corner."""
    known = [v for c in curves for v in np.r_[c.x, c.y, c.low, c.high].tolist() if math.isfinite(v)]
    low, high = min(known, default=0), max(known, default=1)
    return Axis.around(*((low, high) if high - low > 1e-9 else (0, 1)), _SQUARE)


def _time_axis(curves: Sequence[Curve]) -> Axis:
    """Numbers at risk stand under their own ticks, so those are the times that have room."""
    times = sorted({time for curve in curves for time in curve.x.tolist() if 0 < time < math.inf})
    if not times or all(curve.at_risk is None for curve in curves):
        return Axis.around(0, max(times, default=1), _WIDTH)
    ticks, counts = [0.0], _widest_count(curves)
    for time in times:
        room = sum(max(counts, width_of(tick_text(t))) for t in (ticks[-1], time)) / 2 + 14
        if (time - ticks[-1]) / times[-1] * _WIDTH >= room:
            ticks.append(time)
    return Axis(0, times[-1], _WIDTH, ticks)


def _draw_survival(plot: _Plot, curves: Sequence[Curve], pens: Sequence[Pen]) -> None:
    start = plot.points(np.zeros(1), np.ones(1))
    opacity = round(min(0.16, 0.5 / max(len(curves), 1) + 0.01), 3)  # or many would hide the lines
    for curve, pen in zip(curves, pens, strict=True):
        times = np.where(np.isnan(curve.y + curve.low + curve.high), np.nan, curve.x)
        if upper := plot.points(times, curve.high):
            band = through([*start, *upper, *plot.points(times, curve.low)[::-1]])
            plot.canvas.path(f"{band}z", fill=pen.colour, fill_opacity=opacity)
    for curve, pen in zip(curves, pens, strict=True):
        if points := plot.points(curve.x, curve.y):
            pen.join(plot.canvas, [*start, *points])
            pen.mark(plot.canvas, points[:: -math.ceil(len(points) / _MOST_MARKED)])


def _draw_calibration(plot: _Plot, curves: Sequence[Curve], pens: Sequence[Pen]) -> None:
    ends = np.array([plot.x.low, plot.x.high])
    plot.canvas.path(through(plot.points(ends, ends)), stroke=GREY, stroke_dasharray="4 3")
    for curve, pen in zip(curves, pens, strict=True):
        for x, *bounds in np.c_[curve.x, curve.low, curve.high].tolist():
            if interval := plot.points(np.full(2, x), np.array(bounds)):
                plot.canvas.path(through(interval), stroke=pen.colour, stroke_width=1.4)
        if points := plot.points(curve.x, curve.y):
            pen.mark(plot.canvas, points)


def _draw_legend(
    canvas: Canvas, curves: Sequence[Curve], pens: Sequence[Pen], left: float, right: float
) -> float:
    """In as many columns as fit. Returns where it ends."""
    labels = [wrapped(curve.label, right - left - KEY, 2) for curve in curves]
    if not any(labels):
        return MARGIN
    width = KEY + max(width_of(line) for label in labels for line in label) + 16
    columns, y = max(int((right - left) // width), 1), MARGIN
    for first in range(0, len(labels), columns):
        row = labels[first : first + columns]
        for k, label in enumerate(row):
            pens[first + k].sample(canvas, left + k * width, y + LINE / 2)
            canvas.lines(left + k * width + KEY, y, label)
        y += max(1, *map(len, row)) * LINE + 2
    return y


def _draw_at_risk(plot: _Plot, curves: Sequence[Curve], pens: Sequence[Pen], y: float) -> float:
    """Returns where the table ends."""
    rows = [(c, pen) for c, pen in zip(curves, pens, strict=True) if c.at_risk is not None]
    if rows:
        plot.canvas.text(MARGIN, y + LINE / 2, "Number at risk", bold=True)
        y += LINE + 2
    for curve, pen in rows:
        pen.sample(plot.canvas, MARGIN, y + LINE / 2)
        plot.canvas.lines(MARGIN + KEY, y, label := wrapped(curve.label, _LABELS, 2))
        for time, text in _counts(curve).items():
            if time in plot.x.ticks:
                plot.canvas.text(plot.left + plot.x.at(time), y + LINE / 2, text, "middle")
        y += max(len(label), 1) * LINE + 2
    return y


def _counts(curve: Curve) -> dict[float, str]:
    """The numbers at risk that are not withheld, by time."""
    pairs = [] if curve.at_risk is None else np.c_[curve.x, curve.at_risk].tolist()
    return {time: f"{number:.0f}" for time, number in pairs if not math.isnan(number)}


def _widest_count(curves: Sequence[Curve]) -> float:
    return max((width_of(text) for curve in curves for text in _counts(curve).values()), default=0)


def _room_for_groups(curves: Sequence[Curve]) -> float:
    """To the left of the numbers at risk."""
    labels = [wrapped(curve.label, _LABELS, 2) for curve in curves if curve.at_risk is not None]
    widest = max((width_of(line) for label in labels for line in label), default=0)
    return KEY + widest + _widest_count(curves) / 2 + 10 if labels else 0
