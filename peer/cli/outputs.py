"""Where a result goes: a terminal, a file of values, a summary, or a page."""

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
from peer.report.aligned import aligned, summary_lines
from peer.store import storage
from peer.store.results import Result
from peer.text import Say, listed


@dataclass(frozen=True, kw_only=True)
class Outputs:
    out: Annotated[
        Path | None,
        Option(metavar="F", help="Write the result to F, as CSV or .npy. Default: print it."),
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
        return [self.out, self.page, self.summary]

    def give(self, job: Job, result: Result, report: Mapping[str, Any], say: Say) -> None:
        out, pages = self.out, [self.page]
        analysis = job.query if isinstance(job, AnalysisJob) else None
        if out is None:
            if analysis and sys.stdout.isatty():
                sys.stdout.write(aligned(result, analysis.value_names(result)))
            else:
                sys.stdout.write(result.to_csv())
            sys.stdout.flush()
        elif analysis and is_page(out):
            pages.append(out)
        else:
            storage.write_output(out, result.to_file(out), secret=True)
            if out.suffix.lower() in (".xlsx", ".xls", ".ods", ".json", ".parquet", ".html"):
                say(f"warning: {out} holds CSV, whatever its name. Rename it to end in .csv.")
        for line in summary_lines(result.summary):
            say(line)
        if self.summary:
            storage.write_output(self.summary, result.summary_json().encode(), secret=True)
        for file in filter(None, pages):
            from peer.report.answer import render  # the daemons never need it

            assert analysis
            storage.write_output(file, render(analysis, result, report).encode(), secret=True)


def check_per_row(file: Path | None, job: str) -> None:
    if file and not (job in ANALYSES and ANALYSES[job].query.per_row):
        raise InputError(f"{job} gives nothing for each row. Drop --per-row.")
