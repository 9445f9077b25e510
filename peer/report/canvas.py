"""SVG with plain attributes only, since Word and Inkscape read little else alike."""

import math
import unicodedata
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

from peer.text import printable

INK, GREY, FAINT = "#1c2127", "#59626d", "#e6e9ed"
MARGIN = 12
LINE = 16  # from one line of text to the next
_SIZE = 12


class Svg(NamedTuple):
    width: int
    markup: str


class Canvas:
    """Later shapes lie on top. All text is escaped here."""

    def __init__(self) -> None:
        self._shapes: list[str] = []

    def path(self, steps: str, *, fill: str = "none", **style: str | float) -> None:
        more = "".join(f' {name.replace("_", "-")}="{value}"' for name, value in style.items())
        self._shapes.append(f'<path d="{steps}" fill="{fill}"{more}/>')

    def text(
        self, x: float, y: float, text: str, anchor: str = "start", *, bold: bool = False
    ) -> None:
        """`y` is the middle of the line."""
        weight = ' font-weight="bold"' * bold
        self._shapes.append(
            f'<text x="{x:.1f}" y="{y + 0.35 * _SIZE:.1f}" text-anchor="{anchor}"{weight}>'
            f"{_escaped(text)}</text>"
        )

    def lines(self, x: float, top: float, lines: Iterable[str], anchor: str = "start") -> None:
        for k, line in enumerate(lines):
            self.text(x, top + (k + 0.5) * LINE, line, anchor)

    def upright_text(self, x: float, y: float, text: str) -> None:
        self._shapes.append(f'<g transform="translate({x:.1f} {y:.1f}) rotate(-90)">')
        self.text(0, 0, text, "middle")
        self._shapes.append("</g>")

    def finished(self, title: str, right: float, bottom: float) -> Svg:
        width, height = math.ceil(right + MARGIN), math.ceil(bottom + MARGIN)
        head = (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" role="img" fill="{INK}" '
            f'font-family="Arial, Helvetica, sans-serif" font-size="{_SIZE}">',
            f"<title>{_escaped(title)}</title>",
            f'<rect width="{width}" height="{height}" fill="#ffffff"/>',
        )
        return Svg(width, "\n".join([*head, *self._shapes, "</svg>"]))


def through(points: Iterable[tuple[float, float]]) -> str:
    """The steps of a path."""
    return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in points)


def width_of(text: str) -> float:
    """The reader's font is unknown, so this allows for a wide one."""
    return _SIZE * sum(map(_ems, printable(text)))


def wrapped(text: str, room: float, most: int) -> list[str]:
    """In at most so many lines. The last loses its middle, as labels often differ at the end."""
    rest, lines = printable(text), list[str]()
    while width_of(rest) > room and len(lines) < most - 1:
        fits = _fitting(rest, room)
        space = rest.rfind(" ", fits // 2, fits + 1)
        cut = space if space > 0 else fits
        lines.append(rest[:cut])
        rest = rest[cut:].lstrip()
    if width_of(rest) > room:
        half = (room - width_of("…")) / 2
        rest = f"{rest[: _fitting(rest, half)]}…{rest[-_fitting(rest[::-1], half) :]}"
    return [*lines, rest] if rest else lines


def _fitting(text: str, room: float) -> int:
    """How many of its first characters fit."""
    for k, character in enumerate(text):
        room -= _SIZE * _ems(character)
        if room < 0:
            return k
    return len(text)


def _ems(character: str) -> float:
    if unicodedata.combining(character):
        return 0
    if unicodedata.east_asian_width(character) in "WF" or character in "mwMW@%…∞—жмшщюыфЖМШЩЮЫФ":
        return 1
    if character in " fijlrtI.,:;!|'()[]/\\-":
        return 0.37
    return 0.84 if character in "<>=+−×≤≥&#^~" else 0.75 if character.isupper() else 0.64


def _escaped(text: str) -> str:
    return escape(printable(text), quote=False)
