"""The options that say what tables hold, and `peer dictionary`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from peer.cli import shell
from peer.cli.groups import with_groups
from peer.errors import InputError, ManyFaults
from peer.jobs.file_options import FileOptions
from peer.jobs.outlines import parse_names
from peer.local.own_tables import OwnTables
from peer.readers.databases import parse_source
from peer.stats.dictionary.mappings import SiteMapping
from peer.store import storage
from peer.store.dictionaries import as_text, read_dictionary
from peer.text import count

DictionaryFile = Annotated[
    Path | None,
    Option(
        metavar="F", help="A Table Schema of the columns. Default: one drafted from the tables."
    ),
]
Query = Annotated[
    str | None,
    Option(metavar="SQL", help="If a table is a database's connection string: its rows."),
]


@dataclass(frozen=True)
class Tables(FileOptions):
    tables: Annotated[
        list[str], Argument(metavar="TABLE...", help="Files, or connection strings with --query.")
    ]
    mapping: Annotated[
        list[str] | None,
        Option(metavar="[TABLE=]F", help="How that table, or each, differs from the dictionary."),
    ] = None
    query: Query = None

    def own(self, dictionary: Path | None) -> OwnTables:
        mappings = {k: SiteMapping.read(file) for k, file in self._mapping_files().items()}
        sources = [*map(parse_source, self.tables)]
        described = read_dictionary(dictionary) if dictionary else None
        return OwnTables(
            sources,
            replace(self.how, query=self.query),
            described,
            mappings,
        )

    def files(self) -> list[Path]:
        sources = [*map(parse_source, self.tables), *self._mapping_files().values()]
        return [source for source in sources if isinstance(source, Path)]

    def _mapping_files(self) -> dict[int, Path]:
        """One for a named table outranks that for all."""
        common, own = list[Path](), dict[int, Path]()
        for text in self.mapping or ():
            table, _, file = text.rpartition("=")
            if not table or Path(text).exists():
                common.append(Path(text))
            elif (places := _places(table, self.tables)) and own.keys().isdisjoint(places):
                own |= dict.fromkeys(places, Path(file))
            else:
                raise InputError("each --mapping TABLE=F must name one of the tables, just once.")
        if common[1:]:
            raise InputError("several --mapping are given for all tables. Write each as TABLE=F.")
        return {k: file for file in common for k in range(len(self.tables))} | own


def _places(table: str, tables: Sequence[str]) -> list[int]:
    return [k for k, given in enumerate(tables) if Path(given).resolve() == Path(table).resolve()]


@with_groups
def dictionary(
    *,
    source: Tables,
    columns: Annotated[
        str | None, Option(metavar="A,B", help="Describe only these columns.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="F", help="Write it to F. Default: print it.")
    ] = None,
) -> None:
    """Draft a dictionary from some tables, with no rare level and no true minimum or maximum."""
    from peer.stats.dictionary.publishing import publishable  # it loads Arrow

    shell.check_writable(out, inputs=source.files())
    typed = source.own(None).typed(parse_names(columns, "columns") or None, shell.say)
    if doubts := [doubt.error for doubt in typed.unsettled.values()]:
        lines = [line.strip() for error in doubts for line in str(error).splitlines()]
        more = "To leave a column out, name the others with --columns."
        raise ManyFaults(f"{count(len(doubts), 'column')} could not be settled:", [*lines, more])
    text = as_text(publishable(typed, shell.say))
    if out:
        storage.write_output(out, text.encode())
    else:
        sys.stdout.write(text)
    shell.say("Check its types, levels and ranges, and that it names no one, before you share it.")
