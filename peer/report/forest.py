"""A forest plot: each estimate's label, its interval on one axis, and its figures."""

import math

import numpy as np

from peer.report.axes import Axis, typeset
from peer.report.canvas import GREY, INK, LINE, MARGIN, Canvas, Svg, width_of, wrapped
from peer.report.term_names import readable
from peer.stats.charts import Forest

_LABELS, _PLOT = 250, 300  # their widths
_PADDING = 7
_LONG = 25  # rows, beyond which the foot's ticks are too far from the top


def draw_forest(forest: Forest) -> Svg:
    canvas, axis = Canvas(), _axis(forest)
    labels = [wrapped(readable(label), _LABELS, 3) for label in forest.labels]
    estimates = np.c_[forest.values, forest.low, forest.high].tolist()
    texts = [_in_figures(*estimate, ratio=forest.ratios) for estimate in estimates]
    gap = max(axis.widest_label() / 2, 18)
    left = MARGIN + max((width_of(line) for label in labels for line in label), default=0) + gap
    heading = "estimate (95% CI)"
    right = left + _PLOT + gap + max([1.15 * width_of(heading), *map(width_of, texts)])

    canvas.text(right, MARGIN + LINE / 2, heading, "end", bold=True)
    y = top = MARGIN + LINE + _PADDING
    if len(labels) > _LONG:
        axis.draw_labels(canvas, left, MARGIN + LINE / 2)
    for k, (label, estimate, text) in enumerate(zip(labels, estimates, texts, strict=True)):
        height = max(len(label), 1) * LINE + _PADDING
        if k % 2 == 0:
            stripe = f"M{MARGIN - 4} {y}H{right + 4:.1f}v{height}H{MARGIN - 4}z"
            canvas.path(stripe, fill="#f3f5f7")
        canvas.lines(MARGIN, y + _PADDING / 2, label)
        _draw_estimate(canvas, axis, left, y + height / 2, *estimate)
        canvas.text(right, y + height / 2, text, "end")
        y += height
    no_effect = left + axis.at(1 if forest.ratios else 0)
    canvas.path(f"M{no_effect:.1f} {top}V{y + 4}", stroke=GREY, stroke_dasharray="4 3")
    below = axis.draw_across(canvas, left, y + 4)
    title = wrapped(forest.axis + " (log scale)" * forest.ratios, _PLOT + 2 * gap, 3)
    canvas.lines(left + _PLOT / 2, below, title, "middle")
    return canvas.finished(f"Forest plot: {forest.axis}", right, below + len(title) * LINE)


def _axis(forest: Forest) -> Axis:
    """An interval that says next to nothing runs off it, rather than squeeze all the others."""
    every = np.array([forest.values, forest.low, forest.high], float)
    with np.errstate(all="ignore"):
        scaled = np.log10(every) if forest.ratios else every
        widths = scaled[2] - scaled[1]
        known = np.sort(widths[np.isfinite(widths) & (widths > 0)])
        usual = known[(len(known) - 1) // 2] if len(known) else math.inf
        vague = (widths > (4 if forest.ratios else 100 * usual)) & (scaled[1] * scaled[2] < 0)
    shown = every[np.isfinite(scaled) & ~vague].tolist()
    if forest.ratios:
        shown += [1, *np.nan_to_num(every[:, vague], nan=1).clip(0.1, 10).ravel().tolist()]
        shown += [0.5, 2] * (max(shown) - min(shown) < 1e-6)
    else:
        shown += [0] if any(shown) else [-1, 1]
    return Axis.around(min(shown), max(shown), _PLOT, logarithmic=forest.ratios)


def _draw_estimate(
    canvas: Canvas, axis: Axis, left: float, y: float, value: float, low: float, high: float
) -> None:
    if math.isnan(value):
        return
    low, high = (value if math.isnan(bound) else bound for bound in (low, high))
    start, end = left + axis.at(low), left + axis.at(high)
    canvas.path(f"M{start:.1f} {y}H{end:.1f}", stroke=INK, stroke_width=1.4)
    if low < axis.low:
        canvas.path(f"M{start - 2:.1f} {y}l8 -4v8z", fill=INK)
    if high > axis.high:
        canvas.path(f"M{end + 2:.1f} {y}l-8 -4v8z", fill=INK)
    if axis.low <= value <= axis.high:
        canvas.path(f"M{left + axis.at(value) - 3.5:.1f} {y - 3.5}h7v7h-7z", fill="#1f5a96")


def _in_figures(value: float, low: float, high: float, *, ratio: bool) -> str:
    """To the second digit of the interval's width, or a ratio's second place if that is finer."""
    if math.isnan(value):
        return "withheld"
    places = None
    if 0 < high - low < math.inf:
        finest = 1 - math.floor(math.log10(high - low))
        # Zeros after figures that came rounded would claim digits that they lack.
        given = (
            k
            for k in range(max(finest, 2 * ratio))
            if all(round(n, k) == n for n in (value, low, high))
        )
        places = next(given, max(finest, 2 * ratio))

    def spelt(number: float) -> str:
        if math.isnan(number):
            return "?"
        if places is None or places > 8 or abs(number) >= 1e7:
            return typeset(f"{number:.3g}")
        if number and not round(number, places):  # a zero would hide its side of no effect
            return typeset(f"{number:.1g}")
        return typeset(f"{number + 0.0:.{0 if abs(number) >= 1000 and ratio else places}f}")

    if math.isnan(low) and math.isnan(high):
        return spelt(value)
    return f"{spelt(value)} ({spelt(low)} to {spelt(high)})"
