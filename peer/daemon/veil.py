"""A key that all parties share and the bootstrap never sees, to hide the totals that it adds up.

It takes no link between parties, after Burmester and Desmedt. They stand in a row, and each has a
key in common with the one on either side. Each gives the bootstrap a *bridge*, the XOR of those
two. With the XOR of all earlier bridges, a party gets from its own key to the first party's.
"""

from collections.abc import Callable, Collection, Mapping
from itertools import accumulate

from peer.crypto.streams import Stream, derived_key, random_bytes

KEY_BYTES = 32


class Veil:
    def __init__(
        self, own: str, partners: Collection[str], shared: Callable[[str], Stream]
    ) -> None:
        """The `partners` for global sums include the nearest party on either side."""
        before = max((party for party in partners if party < own), default=None)
        after = min((party for party in partners if party > own), default=None)
        self._key, onward = (
            shared(party).draw(0, KEY_BYTES) if party else random_bytes(KEY_BYTES)
            for party in (before, after)
        )
        self.is_first, self.bridge = before is None, _xor(self._key, onward)

    def stream(self, chain: bytes) -> Stream:
        return Stream(derived_key(_xor(self._key, chain), "veil"))


def chains(bridges: Mapping[str, bytes]) -> dict[str, bytes]:
    """The bootstrap's part: what each party is to be sent."""
    row = sorted(bridges)
    earlier = accumulate((bridges[party] for party in row[:-1]), _xor, initial=bytes(KEY_BYTES))
    return dict(zip(row, earlier, strict=True))


def _xor(a: bytes, b: bytes) -> bytes:
    return (int.from_bytes(a) ^ int.from_bytes(b)).to_bytes(KEY_BYTES)
