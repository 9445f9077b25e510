"""Where a result goes: a terminal, a file of values, a summary, a page or a figure."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from peer.catalogue import ANALYSES, AnalysisJob
from peer.cli.display import is_page
from peer.errors import InputError
from peer.jobs.base import Job
from peer.report.aligned import aligned
from peer.report.grids import summary_grids
from peer.report.summaries import summary_lines
from peer.report.svg_files import has_svgs, svg_files, svgs_of, write_svg, write_svgs
from peer.stats.analysis import Analysis
from peer.store import storage
from peer.store.results import Result
from peer.text import Say, listed


@dataclass(frozen=True, kw_only=True)
class Outputs:
    out: Annotated[
        Path | None,
        Option(
            metavar="F",
            help="Write the result to F, as CSV or .npy, or its figure as .svg. Default: print it.",
        ),
    ] = None
    page: Annotated[
        Path | None, Option(metavar="F", help="Statistics: write the result to F as a web page.")
    ] = None
    summary: Annotated[
        Path | None,
        Option(metavar="F", help="Statistics: write the figures about the whole to F, as JSON."),
    ] = None

    def files(self, job: Job) -> list[Path | None]:
        if (self.page or self.summary) and not isinstance(job, AnalysisJob):
            raise InputError(f"--page and --summary are for {listed([*ANALYSES], 99)}.")
        if not (isinstance(job, AnalysisJob) and has_svgs(job.query)):
            if self.out and _is_svg(self.out):
                raise InputError(
                    f"this job has no forest plot or curves to write to {self.out}. "
                    "Give --out a name that ends in .csv."
                )
            return [self.out, self.page, self.summary]
        beside = {file.resolve(): file for first in self._first_svgs() for file in svg_files(first)}
        if self.out and _is_svg(self.out):  # it may be the page's own figure too
            beside.pop(self.out.resolve(), None)
        return [self.out, self.page, self.summary, *beside.values()]

    def give(self, job: Job, result: Result, report: Mapping[str, Any], say: Say) -> None:
        if isinstance(job, AnalysisJob):
            self._give_analysis(job.query, result, report, say)
        else:
            _give_values(self.out, result, say)

    def _give_analysis(
        self, analysis: type[Analysis], result: Result, report: Mapping[str, Any], say: Say
    ) -> None:
        out, svgs = self.out, svgs_of(analysis, result)
        if out and _is_svg(out) and not svgs:
            say(f"warning: this result has no figure, so {out} is not written.")
            out = None
        if on_terminal := out is None and sys.stdout.isatty():
            print(aligned(analysis, result), end="", flush=True)
        elif not (out and (is_page(out) or _is_svg(out))):
            _give_values(out, result, say)
        for line in summary_lines(result.summary):
            say(line)
        further = [grid.title.lower() for grid in summary_grids(result.summary)]
        if further and not (on_terminal or self.summary or self._pages()):
            say(f"--summary or --page also has the {listed(further)}")
        if self.summary:
            storage.write_output(self.summary, result.summary_json().encode(), secret=True)
        for file in self._pages():
            from peer.report.answer import render  # the daemons never need it

            storage.write_output(file, render(analysis, result, report).encode(), secret=True)
        for first in self._first_svgs():
            write_svgs(first, svgs)
        if out and _is_svg(out):
            write_svg(out, *next(iter(svgs.items())))

    def _pages(self) -> list[Path]:
        return [*filter(None, [self.page, self.out if self.out and is_page(self.out) else None])]

    def _first_svgs(self) -> list[Path]:
        """A page that goes to a pipe or a device has no place beside it."""
        return [page.with_suffix(".svg") for page in self._pages() if is_page(page)]


def _is_svg(file: Path) -> bool:
    return file.suffix.lower() == ".svg"


def _give_values(out: Path | None, result: Result, say: Say) -> None:
    if out is None:
        print(result.to_csv(), end="", flush=True)
        return
    storage.write_output(out, result.to_file(out), secret=True)
    if out.suffix.lower() in (".xlsx", ".xls", ".ods", ".json", ".parquet", ".html"):
        say(f"warning: {out} holds CSV, whatever its name. Rename it to end in .csv.")


def check_per_row(file: Path | None, job: str) -> None:
    if file and not (job in ANALYSES and ANALYSES[job].query.per_row):
        raise InputError(f"{job} gives nothing for each row. Drop --per-row.")
