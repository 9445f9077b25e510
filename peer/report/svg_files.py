"""A result's forest plots and curves, drawn, and as files for a manuscript."""

import glob
import re
from itertools import count
from pathlib import Path
from typing import get_args, get_type_hints

from peer.report.canvas import Svg
from peer.report.curves import draw_curves
from peer.report.forest import draw_forest
from peer.stats.analysis import Analysis
from peer.stats.charts import Chart, Curves, Forest
from peer.store import storage
from peer.store.results import Result

# It tells our files from a user's own, and from their copies under other names.
_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n<!-- peersum figure: {} -->\n'


def has_svgs(analysis: type[Analysis]) -> bool:
    """Before there is a result, only the type that its `charts` declares can tell."""
    return get_args(get_type_hints(analysis.charts)["return"]) != (Chart,)


def svgs_of(analysis: type[Analysis], result: Result) -> dict[str, Svg]:
    """By names that are fit for files."""
    return {
        re.sub(r"\W+", "-", figure.name): (
            draw_forest(figure) if isinstance(figure, Forest) else draw_curves(figure)
        )
        for figure in analysis.charts(result)
        if isinstance(figure, Forest | Curves)
    }


def svg_files(first: Path) -> list[Path]:
    """Those that `write_svgs` could replace."""
    return [first, *sorted(first.parent.glob(f"{glob.escape(first.stem)}.*.svg"))]


def write_svg(file: Path, name: str, svg: Svg) -> None:
    storage.write_output(file, f"{_HEAD.format(name)}{svg.markup}\n".encode(), secret=True)


def write_svgs(first: Path, svgs: dict[str, Svg]) -> None:
    """The others go beside the first, as in fit.calibration.svg."""
    names = {first.with_suffix(f".{name}.svg") if k else first: name for k, name in enumerate(svgs)}
    for file in svg_files(first):
        if file not in names and _is_ours(file, first):  # it would pass for this result's
            with storage.writing(file):
                file.replace(file.with_suffix(".svg.earlier"))
    for file, name in names.items():
        if file.is_file() and not _is_ours(file, first):  # the user named only the page
            with storage.writing(file):
                others = (file.with_suffix(f".svg.kept{k or ''}") for k in count())
                file.replace(next(other for other in others if not other.exists()))
        write_svg(file, name, svgs[name])


def _is_ours(file: Path, first: Path) -> bool:
    if not file.is_file():
        return False
    name = file.stem.removeprefix(f"{first.stem}.")
    head = (_HEAD.partition("{")[0] if file == first else _HEAD.format(name)).encode()
    with storage.opened(file) as content:
        return content.read(len(head)) == head
