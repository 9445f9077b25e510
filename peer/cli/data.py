"""`peer data`: the tables that a member offers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from peer.cli import shell
from peer.cli.groups import with_groups
from peer.cli.options import OwnFolder
from peer.cli.shell import say
from peer.daemon.offering import examine_for, remove_table, table_config
from peer.jobs.file_options import FileOptions
from peer.jobs.outlines import parse_names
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
        wanted = parse_names(self.columns, "columns")
        return examine_for(home, name, table, wanted, file.how, say, unlisted=self.unlisted)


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
    remove_table(PeerFolder(folder), name)
    say(f"Removed {name}")


def describe(name: str, table: Registered) -> str:
    columns = ", ".join(f"{heading} ({kind})" for heading, kind in table.columns.items())
    return f"{name}{', unlisted' * (not table.listed)}: {count(table.rows, 'row')} of {columns}"
