"""Forest plots and curves as SVG."""

import re
from itertools import pairwise, product
from math import inf, nan

import pytest

from peer.report.canvas import width_of
from peer.report.curves import draw_curves
from peer.report.forest import draw_forest
from peer.report.pens import Pen
from peer.report.term_names import readable
from tests.report.samples import MARKUP, SHOWN, calibration, elements, forest, survival, texts


def check_legible(svg):
    """No text leaves the picture or runs into its neighbour."""
    assert not re.search(r'="[^"]*(nan|inf)', svg.markup)
    lines = {}
    for text in elements(svg.markup, "text"):
        width, anchor = width_of(text.text or ""), text.get("text-anchor")
        start = float(text.get("x")) - width * ["start", "middle", "end"].index(anchor) / 2
        if text.get("x") != "0.0":  # which is turned upright
            lines.setdefault(text.get("y"), []).append((start, start + width))
    for spans in lines.values():
        assert all(a[1] <= b[0] for a, b in pairwise([(0, 0), *sorted(spans), (svg.width, 0)]))


def places(svg):
    return {text.text: float(text.get("x")) for text in elements(svg.markup, "text")}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("rx[T.1_indomethacin]", "rx: 1_indomethacin"),
        ("C(stage)[T.2]:age", "stage: 2 × age"),
        ("C(stage, Treatment('a[:'))[T.2]:sex[m]", "stage: 2 × sex: m"),
        ("C(Q('bed, no'))[T.12:30]", "bed, no: 12:30"),
        ("cut(age, [40, 50])[T.(40, 50]]:log(dose)", "cut(age, [40, 50]): (40, 50] × log(dose)"),
        *((same, same) for same in ("I(a ** 2)", "rx[T.a] - rx[T.b]", "stage: 2", "[x", "a[", "")),
    ],
)
def test_terms_are_made_readable(term, expected):
    assert readable(term) == expected


def test_ratios_lie_on_a_logarithmic_axis():
    svg = draw_forest(forest({"rx[T.b]": (0.5, 0.3, 0.81), "age": (1.002, 1.001, 1.003)}))
    at, paths = places(svg), elements(svg.markup, "path")
    assert {"rx: b", "0.50 (0.30 to 0.81)", "odds ratio (log scale)"} <= at.keys()
    assert at["1"] - at["0.5"] == pytest.approx(at["2"] - at["1"], abs=0.2)
    (no_effect,) = (path.get("d") for path in paths if path.get("stroke-dasharray"))
    assert no_effect.startswith(f"M{at['1']} ")
    assert any(path.get("d").startswith(f"M{at['0.5'] - 3.5:.1f} ") for path in paths)


@pytest.mark.parametrize(("ratios", "vague"), [(True, (1e9, 0, inf)), (False, (20, -1e5, 1e5))])
def test_a_huge_interval_does_not_squeeze_the_others(ratios, vague):
    svg = draw_forest(forest({"a": (2, 1.5, 3), "b": vague, "c": (nan, nan, nan)}, ratios))
    assert abs(places(svg)["2"] - places(svg)["1"]) > 30 and "withheld" in texts(svg.markup)


@pytest.mark.parametrize("ratios", [True, False])
def test_any_numbers_can_be_drawn(ratios):
    numbers = [-inf, -1e308, -3, 0, 5e-324, 1e-9, 1 - 1e-16, 1, 1.0001, 12345.678, 1e308, inf]
    rows = [row for row in product(numbers, repeat=3) if row[1] <= row[0] <= row[2]]
    rows += [(nan, 1, 2), (1, nan, nan), (1, nan, 2)]
    for row in rows:
        check_legible(draw_forest(forest({"a": row}, ratios)))
    labels = (f"{'都道府県 W' * (k % 30)}[T.{k}]" for k in range(len(rows)))
    check_legible(draw_forest(forest(dict(zip(labels, rows, strict=True)), ratios)))
    check_legible(draw_forest(forest({}, ratios)))


def test_numbers_at_risk_stand_under_their_times_and_withheld_ones_are_skipped():
    figure = survival(["a"], [100, 200, 400], "log-rank p = 0.02")
    (curve,) = figure.curves
    curve.at_risk[:], curve.y[1] = [77, nan, 33], nan
    svg = draw_curves(figure)
    at = places(svg)
    assert (at["77"], at["33"]) == (at["100"], at["400"]) and "nan" not in svg.markup
    assert {"days", "survival", "log-rank p = 0.02", "Number at risk"} <= at.keys()
    line = max((p.get("d") for p in elements(svg.markup, "path") if p.get("stroke-width")), key=len)
    assert [float(step.split()[0]) for step in line[1:].split("L")][1:] == [at["77"], at["33"]]


def test_many_groups_and_times_stay_apart():
    check_legible(draw_curves(survival([f"{'ward ' * k}{k}" for k in range(40)], range(1, 51))))
    assert len({(p.dashes, p.marker, p.hollow) for p in map(Pen.numbered, range(40))}) == 40


def test_calibration_is_scaled_to_its_points():
    check_legible(svg := draw_curves(calibration()))
    assert texts(svg.markup).count("0.3") == 2 and "1" not in texts(svg.markup)


def test_text_stays_text():
    for svg in (
        draw_forest(forest({MARKUP: (1, 0.5, 2)}, axis=MARKUP)),
        draw_curves(survival([MARKUP], [1, 2], MARKUP)),
    ):
        assert not elements(svg.markup, "script") and SHOWN in "".join(texts(svg.markup))
        assert not re.search(r"style|href|url\(|class=", svg.markup)
