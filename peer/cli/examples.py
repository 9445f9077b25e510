"""`peer examples`: the manual's made-up tables, for someone who has only the package."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from peer.cli.shell import say
from peer.errors import InputError
from peer.store import storage
from peer.text import listed

_SITES = ("north.csv", "south.csv", "west.csv")
_Folder = Annotated[Path, typer.Option("--dir", metavar="D", help="Where to put them.")]


def examples(folder: _Folder = Path("hospitals")) -> None:
    """Write the tables of three made-up hospitals, to try the statistics on."""
    source = resources.files("peer.cli") / "hospitals"
    files = {folder / name: (source / name).read_bytes() for name in _SITES}
    for file, content in files.items():
        if file.exists() and storage.read(file) != content:
            raise InputError(f"{file} exists, and holds something else. Choose another --dir.")
    storage.make_folder(folder)
    for file, content in files.items():
        storage.write_output(file, content)
    say(f"Wrote {listed([*map(str, files)])}.")
