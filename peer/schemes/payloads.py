"""Payloads with a structure, such as an entry for each receiver that they are about."""

from collections.abc import Collection, Mapping
from typing import Any

import msgspec

from peer.schemes.base import Exchange


class Form(msgspec.Struct, forbid_unknown_fields=True):
    """An unknown field could nest so deep that one reader's stack allows it and another's not."""


def unpack(payload: bytes, form: Any) -> Any:
    """None unless `payload` is msgpack of that type."""
    try:
        return msgspec.msgpack.decode(payload, type=form)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None


async def swap(
    exchange: Exchange,
    label: str,
    outgoing: Mapping[int, Mapping[int, object]],
    senders: Collection[int],
    form: Any,
) -> dict[int, dict[int, Any]]:
    """Both are by peer and then by receiver. A sender whose bundle is malformed has no entries."""
    packed = {peer: msgspec.msgpack.encode(bundle) for peer, bundle in outgoing.items()}
    payloads = await exchange(label, packed, senders)
    return {sender: unpack(data, dict[int, form]) or {} for sender, data in payloads.items()}
