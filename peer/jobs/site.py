"""One operator's view of the network, against which `peer init` reads their files."""

from pathlib import Path

import numpy as np

from peer.arrays import Flags, Indices, Sparse
from peer.errors import InputError
from peer.methods.rows import Entries
from peer.net.messages import Brief
from peer.readers.pairs import Pairs
from peer.text import Say

UNLINKED = "which neither this peer nor a neighbour holds. Correct it, or ask the organiser."


class Site:
    def __init__(self, peer: int, brief: Brief, data: Path | None, say: Say) -> None:
        self.peer, self.data, self.say = peer, data, say
        self.outline, self.neighbours = brief.outline, list(brief.neighbours)
        known = sorted(
            (number, name, owner)
            for owner, held in brief.outline.holds.items()
            for name, number in held.items()
        )
        # Of all that this peer and its neighbours hold, in the network's order.
        self.names = [name for _, name, _ in known]
        self.numbers = np.array([number for number, _, _ in known], np.int64)
        self.owners = np.array([owner for _, _, owner in known], np.int64)
        self.mine = np.flatnonzero(self.owners == peer)
        self.unknowns = self.numbers[self.mine]
        self.own_names = [self.names[k] for k in self.mine]

    def needed_data(self, what: str) -> Path:
        if self.data is None:
            raise InputError(f"the job {self.outline.job} needs this peer's data file: {what}.")
        return self.data

    def unwanted(self, option: str) -> InputError:
        flag = f"--{option.replace('_', '-')}"
        return InputError(f"this network's job, {self.outline.job}, takes no {flag}. Drop it.")

    def check_known(self, pairs: Pairs, ends: tuple[Indices, Indices], used: Flags) -> None:
        if (strange := np.flatnonzero(used & ((ends[0] < 0) | (ends[1] < 0)))).size:
            row = strange[0]
            first, second = pairs.firsts[pairs.first[row]], pairs.seconds[pairs.second[row]]
            name = first if ends[0][row] < 0 else second
            raise InputError(f"{pairs.where(row)} names {name[:40]!r}, {UNLINKED}")

    def entries(self, matrix: Sparse, rows: Indices) -> Entries:
        """Those in `rows`, which rise, of a matrix with a column for each known id."""
        listed = matrix.tocoo()
        ours = np.isin(listed.coords[0], rows)
        row, column = (end[ours] for end in listed.coords)
        place = np.searchsorted(rows, row)
        return Entries(place, self.numbers[column], self.owners[column], listed.data[ours])

    def held(self, noun: str) -> str:
        names = self.own_names
        more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
        return f"{noun}{'s' * (len(names) > 1)} {', '.join(n[:40] for n in names[:8])}{more}"
