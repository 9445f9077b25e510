"""The geometry of the report's figures, in the units of their SVG."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from peer.audit.audited import Audited
from peer.audit.coalitions import Exposure
from peer.net.messages import History
from peer.report.layout import arrange

_MOST_LINES = 30_000
_MOST_LABELLED = 64
# By coalition size. The order also reads without colour vision: dark warm, light, dark cool.
_CLASSES = [
    ("#c1271a", "1 process"),
    ("#f0a33c", "2 processes"),
    ("#7fb8dc", "3 processes"),
    ("#1f5a96", "4 or more"),
    ("#9aa0a6", "none found"),
]


class Tick(NamedTuple):
    at: float
    text: str


@dataclass(frozen=True)
class Curve:
    """The residual on a log scale, in a box of `WIDTH` by `HEIGHT`."""

    WIDTH, HEIGHT = 480, 220

    points: str
    end: tuple[float, float]
    rounds: list[Tick]
    powers: list[Tick]

    @classmethod
    def of(cls, history: History) -> Self | None:
        if not history:
            return None
        rounds, _, residuals = np.array(history, np.float64).T
        # A residual of exactly 0 is drawn a step below the smallest of the others.
        floor = residuals[residuals > 0].min(initial=1) / 10
        powers = np.log10(np.where(residuals > 0, residuals, floor))
        low, last = math.floor(powers.min()), max(int(rounds.max()), 1)
        high = max(math.ceil(powers.max()), low + 1)
        x, y = rounds / last * cls.WIDTH, (high - powers) / (high - low) * cls.HEIGHT
        return cls(
            " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True)),
            (round(x[-1], 1), round(y[-1], 1)),
            [Tick(round(r / last * cls.WIDTH, 1), f"{r:,}") for r in _marks(0, last)],
            [
                Tick(round((high - p) / (high - low) * cls.HEIGHT, 1), f"1e{p}" if p else "1")
                for p in _marks(low, high)
            ],
        )


class Dot(NamedTuple):
    x: float
    y: float
    colour: str
    peer: Exposure


@dataclass(frozen=True)
class Network:
    """The topology, in a square of `SIDE`."""

    SIDE = 900

    dots: list[Dot]
    radius: float
    labelled: bool
    lines: str
    line_opacity: float
    links: int
    drawn_links: int
    legend: list[tuple[str, str, int]]

    @classmethod
    def of(cls, audited: Audited) -> Self:
        peers, topology = audited.peers, audited.topology
        place = {peer.id: k for k, peer in enumerate(peers)}
        pairs = [(place[a], place[b]) for a, others in topology.items() for b in others if a < b]
        links = np.array(pairs, np.int64).reshape(-1, 2)
        radius = float(np.clip(cls.SIDE / 5 / math.sqrt(len(peers)), 0.6, 26))
        margin = radius + 4
        inner = cls.SIDE - 2 * margin
        points = np.round(arrange(len(peers), links, 2.4 * radius / inner) * inner + margin, 1)
        drawn = np.random.default_rng(0).permutation(links)[:_MOST_LINES]
        dots = [
            Dot(x, y, _CLASSES[_class(peer)][0], peer)
            for (x, y), peer in zip(points.tolist(), peers, strict=True)
        ]
        sizes = Counter(map(_class, peers))
        return cls(
            sorted(dots, key=lambda dot: -_class(dot.peer)),  # the most exposed lie on top
            round(radius, 1),
            len(peers) <= _MOST_LABELLED,
            "".join("M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*ends.ravel()) for ends in points[drawn]),
            round(float(np.clip(20 / math.sqrt(len(drawn) + 1), 0.1, 0.6)), 2),
            len(links),
            len(drawn),
            [(colour, text, sizes[k]) for k, (colour, text) in enumerate(_CLASSES) if sizes[k]],
        )


def _class(peer: Exposure) -> int:
    return min(peer.coalition, 4) - 1 if peer.coalition else 4


def _marks(low: int, high: int) -> range:
    """At most eight round numbers from `low` to `high`."""
    steps = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
    step = next(step for step in steps if (high - low) / step < 8)
    return range(math.ceil(low / step) * step, high + 1, step)
