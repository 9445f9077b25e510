"""A job's residual round by round, thinned so that it stays small however long the job runs."""

from peer.net.messages import History

_MOST_POINTS = 400


class Curve:
    def __init__(self) -> None:
        self._kept: History = []
        self._latest: History = []
        self._stride = 1

    def add(self, round_: int, seconds: float, residual: float) -> None:
        if self._latest and round_ == self._latest[0][0]:
            return  # a round may have several barriers
        # After an interruption, the rounds that were lost are counted again.
        while self._kept and self._kept[-1][0] >= round_:
            self._kept.pop()
        self._latest = [(round_, round(seconds, 3), residual)]
        if not self._kept or round_ - self._kept[-1][0] >= self._stride:
            self._kept += self._latest
        if len(self._kept) >= _MOST_POINTS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def points(self) -> History:
        return self._kept if self._kept[-1:] == self._latest else self._kept + self._latest
