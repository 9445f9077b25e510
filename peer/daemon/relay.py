"""The two ends of messages that travel through a third party. No I/O."""

from collections.abc import Mapping
from functools import cache

from peer.crypto.streams import EpochKey
from peer.errors import ProtocolError
from peer.net import frames
from peer.net.messages import Relayed
from peer.net.round_messages import Batch, Posts


class Relay:
    """Keys come from the two ends' signed epoch keys, so the party in between has none."""

    def __init__(self, own: str, key: EpochKey, others: Mapping[str, bytes]) -> None:
        self._own = own
        self._to = cache(lambda party: key.seal(others[party], sending=True))
        self._from = cache(lambda party: key.seal(others[party], sending=False))

    def seal(self, target: str, message: Batch | Posts) -> Relayed:
        box = self._to(target).close(frames.pack(message))
        return Relayed(source=self._own, target=target, box=box)

    def unseal(self, sealed: Relayed) -> Batch | Posts:
        try:
            message = frames.parse(self._from(sealed.source).open(sealed.box))
        except (KeyError, ValueError):
            raise ProtocolError("a message that it relayed was altered, repeated or lost") from None
        if not isinstance(message, Batch | Posts):
            raise ProtocolError(f"it relayed {message.kind!r}")
        return message
