"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from peer.errors import InputError
from peer.ids import parse_run

ReportFile = Annotated[
    Path | None,
    Option("--report", metavar="F", help="Write the job's figures to F: JSON, or a page if .html."),
]
PerRowFile = Annotated[
    Path | None,
    Option(metavar="F", help="pca, cluster: write each row's scores or cluster to F."),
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
    bool | None,
    Option(
        "--strict/--no-strict",
        help="With --no-strict, the policy admits jobs with other settings too. Default: strict.",
    ),
]
OwnFolder = Annotated[
    Path, Option("--dir", metavar="D", help="The peer's folder.", envvar="PEERSUM_DIR")
]

_MOST_HOSTED = 10**6


def parse_ids(texts: list[str], option: str = "--id") -> list[int]:
    ids: set[int] = set()
    for item in ",".join(texts).split(","):
        run = parse_run(item.strip())
        if not 0 < len(run) <= _MOST_HOSTED:
            raise InputError(
                f"{option} {item!r} is not an id. Peers count from 1: write 3, or 1-6."
            )
        ids.update(run)
    return sorted(ids)
