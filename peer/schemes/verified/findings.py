"""What a check can find, and the evidence that lets the bootstrap find the same."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from msgspec import Meta

from peer.net.signatures import Mark, Signed
from peer.schemes.payloads import Form

_Count = Annotated[int, Meta(ge=0)]


class Transcript(Form, tag=True):
    """The senders' dealings and responses for one sum, and any one helper's promise and reply."""

    length: _Count
    seed: bytes  # of the challenge
    dealings: list[Signed]
    responses: list[Signed]
    reply: tuple[int, Mark, Signed] | None = None


class Refusal(Form, tag=True):
    """A helper's word that it kept its total from a receiver, which would not report that."""

    receiver: int

    def finding(self, helper: int) -> "Finding":
        return Finding(self.receiver, "passed on no signed responses to one challenge", helper)


class Decryption(Form, tag=True):
    helper: int
    reply: Signed


Evidence: TypeAlias = Transcript | Refusal | Decryption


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
