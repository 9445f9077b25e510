"""What goes to standard error beside a result: four lines at most, with the warnings first."""

from collections.abc import Sequence
from typing import Annotated, Self

from typer import Option

from peer.cli.shell import say

Verbose = Annotated[
    bool, Option("--verbose", help="Also say how the job ran, and what was opened to whom.")
]

_LINES = 4
_WARNING = "warning: "


class Remarks:
    """Where there are too many, they share lines, so that none is lost."""

    def __init__(self, *, verbose: bool = False) -> None:
        self._verbose, self._room = verbose, _LINES
        self._warnings: list[str] = []
        self._notes: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.tell_warnings(keep=min(len(self._notes), 1))
        self._tell("", self._notes, "; ", self._room)

    def add(self, text: str) -> None:
        """A `Say`."""
        if self._verbose:
            say(text)
        elif text.startswith(_WARNING):
            self._warnings.append(text.removeprefix(_WARNING))
        else:
            self._notes.append(text)

    def detail(self, text: str) -> None:
        if self._verbose:
            say(text)

    def tell_warnings(self, keep: int = 2) -> None:
        """Those so far, as before a long wait. `keep` lines stay free for what comes after."""
        self._tell(_WARNING, self._warnings, " Also, ", self._room - keep)
        self._warnings = []

    def _tell(self, prefix: str, texts: Sequence[str], joint: str, room: int) -> None:
        lines = [*dict.fromkeys(texts)]
        while len(lines) > max(room, 1):
            at = min(range(len(lines) - 1), key=lambda k: len(lines[k]) + len(lines[k + 1]))
            lines[at : at + 2] = [joint.join(lines[at : at + 2])]
        for line in lines:
            say(prefix + line)
        self._room -= len(lines)
