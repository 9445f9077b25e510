"""What a terminal shows while a job runs."""

import io
import re
import sys

from peer.cli import display
from peer.net.messages import Progress
from tests.support.commands import wait_until


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_progress_line_counts_the_time_even_without_news(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    with display.progress() as show:
        show(Progress(stage="[bold]running", round=7))
        wait_until(
            lambda: re.search(r"0:00:(?!00)\d\d\S* \[bold]running, round 7", screen.getvalue())
        )
