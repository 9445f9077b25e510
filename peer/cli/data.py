"""`peer data`: the tables that a member offers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from peer.cli import shell
from peer.cli.groups import with_groups
from peer.cli.options import OwnFolder
from peer.cli.shell import say
from peer.daemon.offering import examine, table_config
from peer.errors import InputError
from peer.jobs.file_options import FileOptions
from peer.jobs.outlines import parse_names
from peer.store.migrations.folders import kept_tables
from peer.store.peer_folder import PeerFolder
from peer.store.registered import Examined, Registered
from peer.text import count, printable

app = shell.make_group("Register tables by name, on a network of tables.")

_Name = Annotated[str, typer.Argument(metavar="NAME", help="What questions call it.")]


@dataclass(frozen=True)
class Offering:
    columns: Annotated[
        str | None, typer.Option(metavar="A,B", help="Offer only these of a table's columns.")
    ] = None
    unlisted: Annotated[
        bool, typer.Option("--unlisted", help="Keep the table out of `bootstrap status`.")
    ] = False

    def examine(self, home: PeerFolder, name: str, table: Path, file: FileOptions) -> Examined:
        """New rows must not widen what the folder offered, so an earlier choice holds."""
        wanted = [] if self.columns is None else parse_names(self.columns, "columns")
        how, earlier = file.how, home.tables.get(name)
        if not wanted and earlier and earlier.chosen and not (wanted := list(earlier.columns)):
            raise InputError(f"no chosen column of the table {name} is left. Give --columns.")
        listed = not self.unlisted and (earlier is None or earlier.listed)
        allowed = table_config(home).policy.columns if home.config_file.exists() else None
        return examine(name, table, wanted, how, say, listed=listed, allowed=allowed)


@app.command()
@with_groups
def add(
    *,
    name: _Name,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="CSV, a workbook or Parquet.")],
    folder: OwnFolder = Path(),
    offering: Offering,
    file: FileOptions,
) -> None:
    """Store a table's offered columns, in place of any of that name. The next question uses it."""
    table_config(home := PeerFolder(folder))
    register(home, name, offering.examine(home, name, table, file))


def register(home: PeerFolder, name: str, table: Examined) -> None:
    verb = "Replaced" if home.tables.get(name) else "Added"
    home.tables.add(name, table)
    say(f"{verb} the table {describe(name, table.about)}")


@app.command("list")
def list_(folder: OwnFolder = Path()) -> None:
    """Show the tables and their columns."""
    allowed = table_config(home := PeerFolder(folder)).policy.columns
    for name, table in (tables := home.tables.all(lambda why: say(f"warning: {why}"))).items():
        print(printable(f"{describe(name, table)}; from {table.source} at {table.added}"))
        if allowed is not None and (barred := [c for c in table.columns if c not in allowed]):
            print(printable(f"    barred by the policy's columns: {', '.join(barred)}"))
            say("    They stay in the folder until the table is added again.")
    if not tables:
        say("There is no table. Add one with `peer data add NAME TABLE`.")


@app.command()
def remove(name: _Name, folder: OwnFolder = Path()) -> None:
    """Delete the folder's copy of a table, and any that an upgrade kept."""
    table_config(home := PeerFolder(folder))
    home.tables.remove(name)
    for copy in kept_tables(home, name):
        copy.unlink()
    say(f"Removed {name}")


def describe(name: str, table: Registered) -> str:
    columns = ", ".join(f"{heading} ({kind})" for heading, kind in table.columns.items())
    return f"{name}{', unlisted' * (not table.listed)}: {count(table.rows, 'row')} of {columns}"
