"""`peer simulate` and `peer bench`. Numba is loaded only for a simulation."""

import json
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from peer.cli import display, shell
from peer.cli.groups import with_groups
from peer.cli.shell import say
from peer.errors import InputError, PeersumError
from peer.job_settings import make_settings
from peer.jobs.file_options import PairOptions
from peer.jobs.graphs import as_graph
from peer.net.messages import Progress
from peer.net.settings import Settings
from peer.readers.options import Reading
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import LINKS
from peer.simulate.operations import timings
from peer.simulate.peak import peak_bytes
from peer.simulate.ranks import Ranks
from peer.store import storage
from peer.store.results import Result
from peer.text import count, printable

Threshold = Annotated[int, Option(metavar="T", help="How many helpers it takes to open a message.")]
Committee = Annotated[str, Option(metavar="K|all", help="The most helpers that a receiver has.")]
KeyBits = Annotated[int, Option(metavar="N", help="The size of Paillier keys.")]


@with_groups
def simulate(
    *,
    graph: Annotated[
        str, Argument(metavar="GRAPH", help="An edge list, or dimes, blogs or netflix.")
    ],
    scheme: Annotated[
        str, Option(metavar="NAME", help="shamir, mask, perturb or none; paillier is estimated.")
    ] = "shamir",
    rounds: Annotated[int, Option(metavar="R", help="How many rounds of Jacobi.")] = 8,
    threshold: Threshold = 3,
    committee: Committee = "8",
    key_bits: KeyBits = 2048,
    noise: Annotated[
        float | None, Option(metavar="SIGMA", help="For perturb. Default: 0.001.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="F", help="Write x to F, as CSV or .npy.")] = None,
    report: Annotated[Path | None, Option(metavar="F", help="Write the figures, as JSON.")] = None,
    file: PairOptions,
) -> None:
    """Time Jacobi on a large graph, making every share but using no network. Runs under mpiexec."""
    ranks = Ranks()
    try:
        given = {"scheme": scheme, "rounds": rounds, "threshold": threshold, "noise": noise}
        settings = make_settings(given | {"committee": committee, "key_bits": key_bits})
        if out and settings.scheme == "paillier":
            raise InputError("paillier is only estimated, so there is no x. Drop --out.")
        if ranks.rank == 0:
            shell.check_writable(out, report, inputs=[Path(graph)])
        _simulate(graph, file.how, settings, ranks, out, report)
    except BaseException as error:
        if ranks.count > 1:
            known = isinstance(error, PeersumError)
            say(f"error: rank {ranks.rank}: {error if known else repr(error)}")
            ranks.abort(error.exit_code if isinstance(error, PeersumError) else 3)
        raise


def _simulate(
    graph: str,
    how: Reading,
    settings: Settings,
    ranks: Ranks,
    out: Path | None,
    report: Path | None,
) -> None:
    from peer.simulate.experiment import Experiment
    from peer.simulate.graphs import STAND_INS, Piece

    began = time.monotonic()
    names: list[str] = []

    def read() -> list[Piece]:
        pairs = read_pairs(Path(graph), LINKS, say, how)
        found, pattern = as_graph(replace(pairs, value=None), None, directed=True)
        names.extend(found)
        return Piece.cut(pattern, ranks.count)

    shape = STAND_INS.get(graph)
    piece = Piece.generated(shape, ranks.rank, ranks.count) if shape else ranks.hand_out(read)
    experiment, ready = Experiment(piece, settings, ranks), time.monotonic()
    with display.progress() if ranks.count == 1 else nullcontext(lambda _: None) as show:
        x, figures = experiment.run(lambda round_: show(Progress(stage="running", round=round_)))
    peaks = ranks.each(peak_bytes())
    if ranks.rank:
        return
    figures = {
        "format": 1,
        "graph": graph,
        "stand_in": shape is not None,
        "scheme": settings.scheme,
        "threshold": settings.threshold,
        "committee": settings.committee,
        **figures,
        "setup_seconds": ready - began,
        "peak_bytes": None if None in peaks else sum(filter(None, peaks)),
    }
    if out and x is not None:
        result = Result(names or [str(node + 1) for node in range(len(x))], x[:, None])
        storage.write_output(out, result.to_file(out))
    if report:
        storage.write_output(report, (json.dumps(figures, indent=2) + "\n").encode())
    print("\n".join(map(printable, _summary(figures))))


def _summary(found: dict[str, Any]) -> Iterator[str]:
    kind = " (generated: it has the size of the paper's graph, not its data)" * found["stand_in"]
    yield (
        f"{found['graph']}{kind}: {count(found['nodes'], 'node')}, "
        f"{count(found['edges'], 'edge')}, largest degree {found['largest_degree']:,}"
    )
    where = f"{count(found['threads'], 'thread')} in {count(found['ranks'], 'rank')}"
    what = f"{count(found['rounds'], 'round')} under {found['scheme']}"
    if found["estimate"]:
        yield (
            f"estimate, from a sample of {count(found['sampled_messages'], 'message')}: {what} "
            f"would take {_long(found['solve_seconds'])} on {where}, "
            f"and dealing the keys {_long(found['dealing_seconds'])}"
        )
    else:
        yield f"{what} took {found['solve_seconds']:.2f} s on {where}"
    shares = f", {found['shares']:,} shares" if found["shares"] else ""
    peak = f"; peak memory {found['peak_bytes'] / 2**30:.2f} GiB" if found["peak_bytes"] else ""
    yield (
        f"{found['messages']:,} messages{shares}; max_error {found['max_error']:.1e}"
        f"{' on the sample' * found['estimate']}; set-up {found['setup_seconds']:.1f} s{peak}"
    )


def _long(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"


def bench(
    threshold: Threshold = 3,
    committee: Annotated[
        int, Option(metavar="K", max=1000, help="How many helpers there are.")
    ] = 8,
    key_bits: KeyBits = 2048,
) -> None:
    """Time each scheme's basic operations on one core, beside the paper's Table 2."""
    settings = make_settings({"threshold": threshold, "committee": committee, "key_bits": key_bits})
    print("| scheme | operation | µs here | µs in the paper | bytes in a message |")
    print("|---|---|---|---|---|")
    for row in timings(settings):
        here, paper = (
            f"{t:,.0f}" if t >= 100 else f"{t:.3g}" for t in (row.microseconds, row.in_paper)
        )
        print(
            f"| {row.scheme} | {row.operation} | {here} | {paper} | {row.size or ''} |", flush=True
        )
