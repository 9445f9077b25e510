"""Long shares that are never sent, because sender and helper both draw them from one stream.

Any T − 1 values of a sender's polynomial are its own to choose. Here it is bytes that count, and
not frames as in `seeds`, so the choice is made in each committee apart. It follows from what both
ends know, and their streams from the epoch's keys, so nothing has to be agreed first.
"""

from functools import cache

from peer.crypto import field
from peer.crypto.field import Elements
from peer.net.messages import Committee
from peer.schemes.base import SchemeContext

# Shorter messages are quicker to share all together. It must be over any length that is seeded, or
# that goes through Python's integers.
LEAST_VALUES = 1024


def drawers(committee: Committee, sender: int, length: int) -> list[int]:
    """The helpers that draw their shares of a message: none, or the first T − 1 but the sender."""
    if length < LEAST_VALUES:
        return []
    return [helper for helper in committee.helpers if helper != sender][: committee.threshold - 1]


class DrawnShares:
    """One peer's ends of the streams, as a sender and as a helper.

    There is one for each receiver, sender and helper, so peers that share a process share none.
    """

    def __init__(self, context: SchemeContext) -> None:
        self._peer, self._stream = context.slice.peer, cache(context.stream)

    def draw(self, receiver: int, sender: int, helper: int, round_: int, length: int) -> Elements:
        """A share is any 128 bits, which modulo P is within 2⁻¹²⁶ of uniform."""
        other = helper if sender == self._peer else sender
        stream = self._stream(other, receiver, sender, helper)
        return field.from_bytes(stream.draw(round_, length * field.ELEMENT_BYTES))
