"""A study's answers as files: each analysis's table, summary and figures, and one page."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from peer.report.svg_files import svg_files, svgs_of, write_svgs
from peer.store import storage
from peer.studies.answers import Answers
from peer.studies.plans import analyses_of

_PAGE = "report.html"


def files_of(names: Iterable[str], out: Path) -> list[Path]:
    files = [out / _PAGE]
    for name in names:
        files += [out / f"{name}.csv", out / f"{name}.json", *svg_files(out / f"{name}.svg")]
    return files


def write_study(answers: Answers, out: Path) -> None:
    from peer.report.study import render  # the daemons never need it

    storage.make_folder(out)
    analyses = analyses_of(answers.question)
    for name, (_, result, _) in answers.each.items():
        about = json.dumps({"format": storage.FORMAT, **about_analysis(answers, name)}, indent=1)
        storage.write_output(out / f"{name}.json", f"{about}\n".encode(), secret=True)
        if result is None:  # or an earlier study's table would pass for its own
            with storage.writing(table := out / f"{name}.csv"):
                if table.exists():
                    table.replace(table.with_suffix(".csv.earlier"))
        else:
            storage.write_output(out / f"{name}.csv", result.to_csv().encode(), secret=True)
        svgs = svgs_of(type(analyses[name]), result) if result and name in analyses else {}
        write_svgs(out / f"{name}.svg", svgs)
    storage.write_output(out / _PAGE, render(answers).encode(), secret=True)


def about_analysis(answers: Answers, name: str) -> dict[str, Any]:
    """Its verdict, and then its summary as `--summary` has it."""
    (verdict, result, cautions), planned = answers.each[name], answers.question.planned[name]
    return {
        "study": answers.question.job,
        "name": name,
        "job": planned.job,
        "query": planned.query,
        "verdict": verdict.state,
        **verdict.model_dump(include={"reason", "near"}, exclude_none=True),
        "cautions": [*cautions],
        **(result.summary if result else {}),
    }
