"""Whole tables as frames: by a dictionary that is given, or by one drafted from them all."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.net.dictionary import MOST_FIELDS, ColumnType, Dictionary, Kind, Types, Variable
from peer.readers.numerals import UnclearMark
from peer.stats.dictionary.cells import zones_of
from peer.stats.dictionary.checking import check_column
from peer.stats.dictionary.drafting import draft_column, presumed_kind
from peer.stats.dictionary.faults import Fault, listing
from peer.stats.dictionary.table_files import TableFile
from peer.store.frames import Frame
from peer.text import Say, folded


class Unsettled(NamedTuple):
    """A column that a draft had to leave out."""

    error: InputError
    kind: Kind  # most likely


def check_table(file: TableFile, dictionary: Dictionary, names: Sequence[str], say: Say) -> Frame:
    """Those of the dictionary's columns. The error lists every cell that does not fit."""
    cells, faults, columns, zoned = file.cells(names, say), list[Fault](), {}, dict[str, bool]()
    for name in names:
        own, variable = cells.pop(name), dictionary.variables[name]
        columns[name] = check_column(own, variable, dictionary.missing_in(name), faults, say)
        zoned |= zones_of([own])
    if faults:
        raise listing(faults, f"in {file.path} cannot be read as the dictionary has it")
    return _frame(file, dictionary, columns, zoned)


def check_mapped(file: TableFile, dictionary: Dictionary) -> None:
    """Or a mistyped name would leave a column in its own units."""
    for name in file.mapping.columns:
        if name not in dictionary.variables:
            raise InputError(
                f"the mapping of {file.path} has [columns.{name[:40]}], which the dictionary "
                "lacks. Name the dictionary's column there, and give the file's heading as `from`."
            )


def names_in(files: Sequence[TableFile], say: Say) -> list[str]:
    """All their columns. Of headings that differ only in case between files, the commonest."""
    each = [file.names(say) for file in files]
    spellings = Counter(name for names in each for name in names)
    apart = {key for names in each for key, n in Counter(map(folded, names)).items() if n > 1}
    chosen: dict[str, str] = {}
    for name in spellings:
        key = name if folded(name) in apart else folded(name)
        chosen[key] = max(chosen.get(key, name), name, key=spellings.__getitem__)
    return [*chosen.values()]


@dataclass(frozen=True)
class TypedTables:
    """Several files on one machine. Each frame has those of the columns that its file has."""

    dictionary: Dictionary
    frames: Sequence[Frame]
    unsettled: Mapping[str, Unsettled] = field(default_factory=dict)

    @classmethod
    def read(
        cls,
        files: Sequence[TableFile],
        dictionary: Dictionary | None,
        names: Sequence[str],
        say: Say,
    ) -> Self:
        held = [[name for name in names if file.has(name)] for file in files]
        for file in (file for file, own in zip(files, held, strict=True) if not own):
            raise file.lacks("that may be used")
        if dictionary is None:
            return cls._drafted(files, held, names, say)
        for file in files if not dictionary.drafted else ():
            check_mapped(file, dictionary)
        pairs = zip(files, held, strict=True)
        return cls(dictionary, [check_table(file, dictionary, own, say) for file, own in pairs])

    @classmethod
    def _drafted(
        cls,
        files: Sequence[TableFile],
        held: Sequence[Sequence[str]],
        names: Sequence[str],
        say: Say,
    ) -> Self:
        if len(names) > MOST_FIELDS:
            raise InputError(
                f"{files[0].path}: {len(names):,} columns are over a dictionary's limit of "
                f"{MOST_FIELDS:,}. Choose some with --columns."
            )
        cells = [file.cells(own, say) for file, own in zip(files, held, strict=True)]
        columns: list[dict[str, Floats]] = [{} for _ in files]
        zones: list[dict[str, bool]] = [{} for _ in files]
        variables, unsettled = list[Variable](), dict[str, Unsettled]()
        for name in names:
            having = {k: own.pop(name) for k, own in enumerate(cells) if name in own}
            try:
                variable, values = draft_column(name, [*having.values()], say)
            except UnclearMark:  # that is no one column's doubt
                raise
            except InputError as error:
                unsettled[name] = Unsettled(
                    error.with_traceback(None), presumed_kind(having.values())
                )
                continue
            variables.append(variable)
            for k, own in zip(having, values, strict=True):
                columns[k][name] = own
                zones[k] |= zones_of([having[k]])
        if not all(columns):
            raise next(iter(unsettled.values())).error
        dictionary = Dictionary(fields=tuple(variables), drafted=True)
        frames = [_frame(file, dictionary, columns[k], zones[k]) for k, file in enumerate(files)]
        return cls(dictionary, frames, unsettled)

    def in_all(self) -> Types:
        """The columns that every file has, with any that are unsettled."""
        types = self.dictionary.types
        found = {n: types[n] for n in types if all(n in frame.columns for frame in self.frames)}
        return found | {name: ColumnType(doubt.kind) for name, doubt in self.unsettled.items()}

    def warnings(self) -> Iterator[str]:
        for name, doubt in self.unsettled.items():
            lines = [line.strip() for line in str(doubt.error).splitlines()]
            yield f"warning: left out {name[:40]!r}. {' '.join(lines[:2] + lines[2:][-2:])}"

    def check_settled(self, names: Sequence[str]) -> None:
        for name in names:
            if name in self.unsettled:
                raise self.unsettled[name].error


def _frame(
    file: TableFile,
    dictionary: Dictionary,
    columns: Mapping[str, Floats],
    zoned: Mapping[str, bool],
) -> Frame:
    file.numerals.check()
    types = {name: dictionary.types[name] for name in columns}
    file.check_last_rows([columns[name] for name in columns if types[name].kind == "number"])
    return Frame(np.arange(len(next(iter(columns.values())))) + 1, types, columns, zoned)
