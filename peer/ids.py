"""Peers' ids, as users write and read them."""

import re
from collections.abc import Iterable

# The id under which the key dealer enrols. Peers count from 1.
DEALER = 0

_PEER_ID = r"[1-9][0-9]{0,8}"


def parse_peer(text: str) -> int | None:
    return int(text) if re.fullmatch(_PEER_ID, text) else None


def parse_member(text: str) -> int | None:
    """A peer's id, or `dealer`."""
    return DEALER if text == "dealer" else parse_peer(text)


def parse_run(text: str, dash: str = "-") -> range:
    """Read "3" or "1-6". The range is empty for anything else. `dash` is a pattern."""
    match = re.fullmatch(rf"({_PEER_ID})(?:{dash}({_PEER_ID}))?", text)
    return range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)


def name_peers(peers: Iterable[int], most: int = 20) -> str:
    """Write "peer 3" or "peers 3, 4, 7"."""
    ids = sorted(peers)
    if ids == [DEALER]:
        return "the key dealer"
    listed = ", ".join(map(str, ids[:most]))
    if len(ids) > most:
        listed += f" and {len(ids) - most} more"
    return f"peer {listed}" if len(ids) == 1 else f"peers {listed}"
