"""The two ends of messages that travel through a third party. No I/O."""

from collections.abc import Mapping

from peer.crypto.streams import EpochKey, Seal
from peer.errors import ProtocolError
from peer.net import frames
from peer.net.messages import Relayed
from peer.net.round_messages import Batch, Posts


class Relay:
    """Keys come from the two ends' signed epoch keys, so the party in between has none."""

    def __init__(self, own: str, key: EpochKey, others: Mapping[str, bytes]) -> None:
        self._own, self._key, self._others = own, key, others
        self._seals: dict[tuple[str, bool], Seal] = {}

    def seal(self, target: str, message: Batch | Posts) -> Relayed:
        box = self._seal(target, sending=True).close(frames.pack(message))
        return Relayed(source=self._own, target=target, box=box)

    def unseal(self, sealed: Relayed) -> Batch | Posts:
        try:
            message = frames.parse(self._seal(sealed.source, sending=False).open(sealed.box))
        except (KeyError, ValueError):
            raise ProtocolError("a message that it relayed was altered, repeated or lost") from None
        if not isinstance(message, Batch | Posts):
            raise ProtocolError(f"it relayed {message.kind!r}")
        return message

    def _seal(self, party: str, *, sending: bool) -> Seal:
        if (party, sending) not in self._seals:
            self._seals[party, sending] = self._key.seal(self._others[party], sending=sending)
        return self._seals[party, sending]
