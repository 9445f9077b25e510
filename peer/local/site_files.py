"""An analysis's tables on this machine: one to share among the peers, or one for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from peer import memory
from peer.daemon.offering import packed
from peer.errors import InputError
from peer.jobs.queries import check_no_ids, columns_in_all
from peer.jobs.row_blocks import blocks
from peer.local.plan import PROCESS_BYTES, count_peers, process_groups
from peer.net.question import Kind, common_kinds
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.options import Reading
from peer.readers.typed_frames import Frame
from peer.stats.analysis import Analysis
from peer.store.registered import Examined
from peer.store.results import Result
from peer.text import Say, listed

# All are linked.
_MOST_PEERS = 200


@dataclass(frozen=True)
class Sites:
    analysis: Analysis  # with any columns that it takes by default
    frames: Sequence[Frame]  # each peer's rows
    groups: Sequence[range]  # the peers of each process, which together are one member

    @classmethod
    def read(
        cls,
        analysis: Analysis,
        tables: Sequence[Path],
        how: Reading,
        say: Say,
        peers: str | None = None,
        processes: int | None = None,
    ) -> Self:
        if tables[1:] and peers not in (None, "all", str(len(tables))):
            raise InputError("each of several tables is one peer's. Drop --peers.")
        if len({path.resolve() for path in tables}) < len(tables):
            raise InputError("a table is given twice, and its rows would count twice. Drop one.")
        sheets = [Columns.of(open_sheet(path, how)) for path in tables]
        chosen = analysis.completed(offered := [*map(_offered, sheets)])
        check_no_ids(chosen.used())
        if chosen != analysis:
            say(f"took the columns {listed([*map(repr, chosen.studied())])}")
            if some := set().union(*offered) - {*columns_in_all(offered)}:
                say(f"left out {listed([*map(repr, sorted(some))])}, which some tables lack")
        frames = [Frame.read(sheets.pop(0), chosen.used(), say) for _ in tables]
        kinds = common_kinds({peer: frame.kinds for peer, frame in enumerate(frames, start=1)})
        chosen.check_kinds(kinds)

        rows = len(frames[0])
        count = len(frames) if frames[1:] else count_peers(peers, rows, str(tables[0]))
        if count > _MOST_PEERS:
            raise InputError(f"a statistic runs among up to {_MOST_PEERS} peers. Use fewer.")
        if not frames[1:]:
            frames = [frames[0][run.start : run.stop] for run in blocks(rows, count)]
        if len(groups := process_groups(count, processes)) < 3:
            raise InputError(
                "a statistic runs only sealed, which takes three peers, each in a process of its "
                "own. Use more."
            )
        return cls(chosen, frames, groups)

    def examined(self) -> list[Examined]:
        """Each member's table, if they will fit in memory with twice as much for their work."""
        cells = sum(len(frame) * (1 + len(frame.columns)) for frame in self.frames)
        needed = 3 * 8 * cells + PROCESS_BYTES * len(self.groups)
        if lack := memory.shortage(needed, memory.free_on_machine()):
            raise InputError(
                f"the tables are too large. They need {lack}. Use fewer rows or columns, or a "
                "machine with more memory."
            )
        return [packed(Frame.joined(self._frames_of(group)), "") for group in self.groups]

    def stacked(self, each: Sequence[Result]) -> Result:
        """The members' results about their rows, by each row's peer and its place in its file."""
        ids: list[tuple[str, str]] = []
        for group, result in zip(self.groups, each, strict=True):
            frames = zip(group, self._frames_of(group), strict=True)
            places = [
                (str(peer), str(row)) for peer, frame in frames for row in frame.rows.tolist()
            ]
            ids += [places[int(str(row)) - 1] for row in result.ids]
        values = np.concatenate([result.values for result in each])
        return Result(ids, values, headings=["peer", *each[0].header])

    def _frames_of(self, group: range) -> Sequence[Frame]:
        return self.frames[group.start - 1 : group.stop - 1]


def _offered(columns: Columns) -> dict[str, Kind]:
    """As far as the first rows tell. Numbers with a mistake in them are not passed over."""
    first = max(columns.has_row_names, columns.sheet.index_columns)
    return {
        name: "category" if columns.is_category(k) else "boolean" if kind == "boolean" else "number"
        for k, name in enumerate(columns.names)
        if k >= first and name and (kind := columns.kind(k))
    }
