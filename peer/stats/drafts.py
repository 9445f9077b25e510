"""A result whose figures are still sealed, so that only those who are meant to get it can.

Each peer sends its draft to the analyst. If the result is shared, it goes to the other peers
instead. Either way, whoever has all the drafts opens them and runs the job's one `conclude`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import msgpack

from peer.arrays import Floats
from peer.errors import JobError
from peer.sealed.addends import Addend, add_up
from peer.store.results import Result

Known: TypeAlias = Mapping[str, Any]  # its arrays arrive as lists
Opened: TypeAlias = Mapping[str, Floats]
Concluded: TypeAlias = tuple[Result, list[str]]  # with any cautions that its figures call for


@dataclass(frozen=True)
class Draft:
    known: Known  # to all the peers, and the same at each. The analyst reads all of it
    sealed: Mapping[str, Addend]

    def __or__(self, other: "Draft") -> "Draft":
        return Draft({**self.known, **other.known}, {**self.sealed, **other.sealed})

    def pack(self, epoch: int) -> bytes:
        """Addends of different epochs would add up to nonsense, so it says which."""
        content = [msgpack.packb([epoch, self.known], default=_plain), self.sealed]
        packed: bytes = msgpack.packb(content)
        return packed


def open_drafts(packed: Sequence[bytes]) -> tuple[Known, Opened]:
    """Give every peer's."""
    try:
        drafts = [msgpack.unpackb(draft, use_list=False) for draft in packed]
        (common,), names = {known for known, _ in drafts}, drafts[0][1]
        opened = {name: add_up([Addend(*sealed[name]) for _, sealed in drafts]) for name in names}
        return msgpack.unpackb(common)[1], opened
    except (ValueError, TypeError, LookupError, msgpack.UnpackException):
        raise JobError(
            "the peers' parts of the result do not fit together. A peer or the bootstrap is "
            "faulty: tell the operators."
        ) from None


def _plain(array: Any) -> Any:
    return array.tolist()
