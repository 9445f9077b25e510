"""An analysis's tables on this machine: one to share among the peers, or one for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from peer import memory
from peer.daemon.registering import packed
from peer.errors import InputError
from peer.jobs.queries import check_declared
from peer.jobs.row_blocks import blocks
from peer.local.dealing import dealt
from peer.local.own_tables import OwnTables
from peer.local.plan import PROCESS_BYTES, count_peers, process_groups
from peer.net.dictionary import SITE, Dictionary
from peer.stats.analysis import Analysis
from peer.store.frames import Frame
from peer.store.registered import Examined
from peer.store.results import Result
from peer.text import Say, listed

# All are linked.
_MOST_PEERS = 200


@dataclass(frozen=True)
class Sites:
    analysis: Analysis  # with any columns that it takes by default
    dictionary: Dictionary  # of just the columns that it uses
    frames: Sequence[Frame]  # each peer's rows
    groups: Sequence[range]  # the peers of each process, which together are one member

    @classmethod
    def read(
        cls,
        analysis: Analysis,
        tables: OwnTables,
        say: Say,
        peers: str | None = None,
        processes: int | None = None,
    ) -> Self:
        if (count := len(tables.sources)) > 1 and peers not in (None, "all", str(count)):
            raise InputError("each of several tables is one peer's. Drop --peers.")
        names = None if analysis.takes_defaults else analysis.used()
        if names is not None and tables.dictionary:
            check_declared(names, tables.dictionary)
        person = (
            [tables.dictionary.person] if tables.dictionary and tables.dictionary.person else []
        )
        typed = tables.typed(names and [*dict.fromkeys([*names, *person])], say, in_all=True)
        rows = len(typed.frames[0])
        if count == 1:
            count = count_peers(peers, rows, str(tables.sources[0]))
        if count > _MOST_PEERS:
            raise InputError(f"a statistic runs among up to {_MOST_PEERS} peers. Use fewer.")
        groups, members = process_groups(count, processes), range(1, count + 1)

        chosen = analysis.completed(typed.in_all(), members)
        typed.check_settled(used := chosen.used())
        chosen.check(typed.dictionary, members)
        if chosen != analysis:
            say(f"took the columns {listed([*map(repr, chosen.studied())])}")
            if ids := [repr(name) for name, own in typed.in_all().items() if own.kind == "id"]:
                say(f"left out {listed(ids)}, as names or ids")
        if SITE in chosen.mentioned() and len(groups) < count:
            raise InputError(f"for {SITE}, each peer needs a process. Give --processes {count}.")
        if len(groups) < 3:
            raise InputError(
                "a statistic runs only sealed, which takes three peers, each in a process of its "
                "own. Use more."
            )
        used = [*used, *(name for name in person if name in typed.in_all())]
        frames = [frame.only(used) for frame in typed.frames]
        if not frames[1:] and (together := [*person, *chosen.groupings()]) and not chosen.per_row:
            frames = dealt(frames[0], together, count)
        elif not frames[1:]:
            frames = [frames[0][run.start : run.stop] for run in blocks(rows, count)]
        return cls(chosen, typed.dictionary.only(used), frames, groups)

    def examined(self) -> list[Examined]:
        """Each member's table, if they will fit in memory with twice as much for their work."""
        cells = sum(len(frame) * (1 + len(frame.columns)) for frame in self.frames)
        needed = 3 * 8 * cells + PROCESS_BYTES * len(self.groups)
        if lack := memory.shortage(needed, memory.free_on_machine()):
            raise InputError(
                f"the tables are too large. They need {lack}. Use fewer rows or columns, or a "
                "machine with more memory."
            )
        frames = (Frame.joined(self._frames_of(group)) for group in self.groups)
        return [packed(frame, self.dictionary, "") for frame in frames]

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
