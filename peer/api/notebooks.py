"""How a statistic's data frame shows in a notebook."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from peer.stats.analysis import Analysis
from peer.store.results import Result

if TYPE_CHECKING:
    import pandas as pd


def show_as_result(
    frame: "pd.DataFrame", analysis: type[Analysis], result: Result, cautions: Sequence[str]
) -> None:
    """Only this one object is changed, so its copies, slices and pickles are plain frames."""
    as_given = frame.copy()

    def html() -> str | None:
        from peer.report.notebook import render  # a script never needs it

        plain: str | None = type(frame)._repr_html_(frame)  # type: ignore[attr-defined]
        is_as_given = frame.equals(as_given) and frame.index.names == as_given.index.names
        # There is no plain HTML if the user has turned it off in pandas.
        return render(analysis, result, cautions) if plain and is_as_given else plain

    object.__setattr__(frame, "_repr_html_", html)
