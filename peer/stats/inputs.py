"""A statistic's tables in one place: one to share among the peers, or one for each."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from peer.errors import InputError
from peer.jobs.file_options import FileOptions
from peer.jobs.guards import Guards
from peer.jobs.inputs import WholeInput
from peer.jobs.part import Part, Problem
from peer.jobs.queries import check_no_ids, columns_in_all
from peer.jobs.row_blocks import blocks
from peer.net.question import Kind
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.typed_frames import Frame
from peer.stats.analysis import Statistic, StatisticPart
from peer.stats.cohort import common_kind
from peer.store.results import Id
from peer.text import Say, listed

# All are linked.
_MOST_PEERS = 200


@dataclass(frozen=True)
class Tables(FileOptions, WholeInput):
    """The commands add the flags of the job's question and of the guards."""

    tables: Annotated[
        list[Path], Argument(metavar="TABLE...", help="One to share out, or one for each peer.")
    ]

    @abstractmethod
    def asked(self) -> tuple[Statistic, Guards]: ...

    def files(self) -> list[Path]:
        return self.tables

    def peers(self, asked: str | None) -> str | None:
        if self.tables[1:] and asked not in (None, "all", str(len(self.tables))):
            raise InputError("each of several tables is one peer's. Drop --peers.")
        return "all" if self.tables[1:] else asked

    def read(self, say: Say) -> Problem:
        query, guards = self.asked()
        if len({path.resolve() for path in self.tables}) < len(self.tables):
            raise InputError("a table is given twice, and its rows would count twice. Drop one.")
        sheets = [Columns.of(open_sheet(path, self.how)) for path in self.tables]
        chosen = query.completed(offered := [*map(_offered, sheets)])
        check_no_ids(chosen.used())
        if chosen != query:
            say(f"took the columns {listed([*map(repr, chosen.studied())])}")
            if some := {name for its in offered for name in its} - {*columns_in_all(offered)}:
                say(f"left out {listed([*map(repr, sorted(some))])}, which some tables lack")
        frames = [Frame.read(sheets.pop(0), chosen.used(), say) for _ in self.tables]
        for name in chosen.used():
            common_kind(name, {peer: its.kinds[name] for peer, its in enumerate(frames, start=1)})
        return PooledRows(listed([*map(str, self.tables)], 3), chosen, guards, frames)


@dataclass(frozen=True)
class PooledRows:
    name: str
    query: Statistic
    guards: Guards
    frames: Sequence[Frame]
    ids: Sequence[Id] | None = None

    @property
    def rows(self) -> int:
        """How many pieces it can be split into."""
        return len(self.frames if self.frames[1:] else self.frames[0])

    def split(self, peers: int) -> dict[int, Part]:
        if peers > _MOST_PEERS:
            raise InputError(f"a statistic runs among up to {_MOST_PEERS} peers. Use fewer.")
        frames = self.frames
        if not frames[1:]:
            frames = [frames[0][run.start : run.stop] for run in blocks(self.rows, peers)]
        return {
            peer: StatisticPart(self.query, frame, self.guards)
            for peer, frame in enumerate(frames, start=1)
        }


def _offered(columns: Columns) -> dict[str, Kind]:
    """As far as the first rows tell. Numbers with a mistake in them are not passed over."""
    first = max(columns.has_row_names, columns.sheet.index_columns)
    return {
        name: "category" if columns.is_category(k) else "boolean" if kind == "boolean" else "number"
        for k, name in enumerate(columns.names)
        if k >= first and name and (kind := columns.kind(k))
    }
