"""What a job would have drawn of its result. The page does the drawing."""

from collections.abc import Sequence
from dataclasses import dataclass

from peer.arrays import Floats


@dataclass(frozen=True)
class Chart:
    """A mark for each label. NaN is a value that was withheld."""

    title: str
    labels: Sequence[str]
    values: Floats
    bounds: tuple[Floats, Floats] | None = None  # of each value's interval
    bars: bool = True  # or else points
