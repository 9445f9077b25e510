"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

ReportFile = Annotated[
    Path | None,
    Option("--report", metavar="F", help="Write the job's figures to F: JSON, or a page if .html."),
]
Peers = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="How many peers share the rows, nodes or users; `all` is one for each. Default: 8, or "
        "fewer if there are fewer of those.",
    ),
]
Processes = Annotated[
    int | None,
    Option(
        metavar="P", help="How many processes host the peers. Default: one each; for run, up to 16."
    ),
]
Strict = Annotated[
    bool,
    Option(
        "--strict", help="Admit only these settings, and no open path in place of a sealed one."
    ),
]
