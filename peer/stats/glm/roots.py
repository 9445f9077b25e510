"""The search for θ or a variance: the one place where a likelihood's pooled slope is 0."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from peer.sealed.array import Sealed

_MOST_TRIALS = 40
# The slope's digits beyond this would tell of the rows, and do nothing for the search.
_RELATIVE_BLUR = 2.0**-10


@dataclass
class Root:
    """It is sought again after each step of the coefficients, from where it last was."""

    at: float
    least: float
    most: float
    tolerance: float
    _stride: float = 1.0

    async def follow(self, slope: Callable[[float], Awaitable[Sealed]]) -> bool:
        """Go to the maximum, or to the end of the range. Return whether that was a move."""
        before, self.at = self.at, await self._found(slope)
        self._stride = max(abs(self.at - before) / 4, self.tolerance)
        return abs(self.at - before) > self.tolerance

    async def _found(self, slope: Callable[[float], Awaitable[Sealed]]) -> float:
        a, stride = self.at, self._stride
        fa = await _opened(await slope(a))
        while True:  # stride out until the slope turns
            b = min(max(a + (stride if fa > 0 else -stride), self.least), self.most)
            if b == a:
                return a
            if ((fb := await _opened(await slope(b))) > 0) != (fa > 0):
                break
            a, fa, stride = b, fb, 4 * stride
        # The Illinois form of false position. Later steps refine it, so it need not go far.
        for _ in range(_MOST_TRIALS):
            c = b - fb * (b - a) / (fb - fa)
            if max(abs(c - b), abs(b - a) / 8) <= max(self.tolerance, abs(c - self.at) / 8) / 4:
                break
            if ((fc := await _opened(await slope(c))) > 0) != (fb > 0):
                a, fa = b, fb
            else:
                fa /= 2
            b, fb = c, fc
        return c


async def _opened(slope: Sealed) -> float:
    committee = slope.committee
    blurred = await (slope * committee.noise_like(slope, _RELATIVE_BLUR, 64, mean=1))
    return float((await committee.open_to_all(blurred.noisy(slope.resolution))).item())
