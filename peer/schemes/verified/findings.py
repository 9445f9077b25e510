"""What a check can find, and the evidence that lets the bootstrap find the same."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from msgspec import Meta

from peer.net.signatures import Mark, Signed
from peer.schemes.payloads import Form

_Count = Annotated[int, Meta(ge=0)]


class Transcript(Form, tag=True):
    """The senders' dealings for one sum, and any one helper's reply."""

    length: _Count
    dealings: list[Signed]
    reply: tuple[int, Signed] | None = None


class TwoDealings(Form, tag=True):
    sender: int
    marks: tuple[Mark, Mark]


class Decryption(Form, tag=True):
    helper: int
    reply: Signed


Evidence: TypeAlias = Transcript | TwoDealings | Decryption


@dataclass(eq=False)
class Finding(Exception):
    """Raised by a check. It blames `peer` only if there is no `accuser`, and so no doubt."""

    peer: int
    deed: str
    accuser: int | None = None  # on whose word alone it rests
    fatal: bool = False  # whether the job must end
    evidence: Evidence | None = None  # if less will do than all that was checked

    def __str__(self) -> str:
        if self.accuser is None:
            return f"peer {self.peer} {self.deed}"
        return (
            f"peer {self.accuser} says that peer {self.peer} {self.deed}, "
            "and there is no proof of which is at fault"
        )
