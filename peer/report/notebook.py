"""A result as HTML for a notebook's cell, whose styles must not reach the rest of the page."""

from collections.abc import Sequence

from peer.report.answer import shown
from peer.report.page import template
from peer.stats.analysis import Analysis
from peer.store.results import Result


def render(analysis: type[Analysis], result: Result, cautions: Sequence[str]) -> str:
    return template("notebook.html").render(shown=shown(analysis, result), cautions=cautions)
