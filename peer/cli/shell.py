"""What the commands have in common: help, errors and exit codes."""

import contextlib
import io
import os
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from peer import progress
from peer.errors import InputError
from peer.logs import configure, exit_on_failure
from peer.text import printable


def make_app(description: str) -> typer.Typer:
    app = make_group(description)

    @app.callback()
    def _options(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=_show_version, is_eager=True, help="Show the version."
            ),
        ] = False,
    ) -> None:
        pass

    return app


def make_group(description: str) -> typer.Typer:
    return typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def run(app: typer.Typer, name: str) -> None:
    configure("warning")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as in a result file, whatever the locale
    if sys.stderr.isatty():
        progress.show_with(_bar)
    with exit_on_failure(name):
        app(prog_name=name)


def first_word() -> str:
    """The command that was asked for, if any."""
    return next((word for word in sys.argv[1:] if not word.startswith("-")), "")


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def check_writable(*paths: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Find out now, not after a long job, that its output has nowhere to go."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, paths):
        if str(path) == "-":
            raise InputError("- is not a file's name. For standard output, write /dev/stdout.")
        if path.resolve() in taken and not path.is_char_device():
            raise InputError(f"{path} is also an input or another output. Choose a different name.")
        taken.add(path.resolve())
        target = path if path.exists() and not path.is_file() else path.resolve().parent
        if path.is_dir() or not (path.parent.is_dir() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}. Name a file in a folder that can be written.")


@contextlib.contextmanager
def _bar(label: str) -> Iterator[progress.Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(printable(label), total=1)
        yield lambda done: bar.update(task, completed=done)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"peersum {metadata.version('peersum')}")
        raise typer.Exit
