"""Everything that the protocol gives each peer to read, with the code that asked for it."""

import sys
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from peer.daemon.node import PeerNode
from peer.schemes.sealed.computation import Sealed

_OF_NODE = ("global_sum", "total_of", "tell", "neighbour_sum", "neighbour_product", "last_sum")
_OF_SEALED = ("open_rows", "open_to_all", "is_zero", "open_ratios", "stack")
# These only pass a job's call on.
_GO_BETWEENS = ("Holders.gather", "Holders.publish")
# What these open depends on who asks, so both are named.
_TOOLS = ("open_counts", "open_sums", "open_moments", "at_least", "any_small", "at_any_peer")


class Read(NamedTuple):
    call: str
    site: str
    given: tuple
    value: Any


class Views:
    def __init__(self, patch):
        self.reads = defaultdict(list)
        for name in _OF_NODE:
            self._watch(patch, PeerNode, name, lambda node: node.id)
        for name in _OF_SEALED:
            self._watch(patch, Sealed, name, lambda sealed: sealed._channels.peer)

    def of(self, peer, *calls):
        return [read for read in self.reads[peer] if read.call in calls]

    def numbers(self, peer):
        """Every number that the peer read, bar the bytes of set-up notes."""
        found = []
        for read in self.reads[peer]:
            if read.call == "tell" and read.given[0] == "items":
                found += [np.frombuffer(note, "<f8") for note in read.value.values()]
            elif isinstance(read.value, np.ndarray):
                found.append(read.value.ravel().astype(float))
        return np.concatenate(found)

    def _watch(self, patch, owner, name, peer_of):
        method = getattr(owner, name)

        async def watched(it, *given):
            frame = sys._getframe(1)
            while frame.f_code.co_qualname in _GO_BETWEENS:
                frame = frame.f_back
            site = frame.f_code.co_qualname
            if site in _TOOLS:
                site += f" in {frame.f_back.f_code.co_qualname}"
            value = await method(it, *given)
            self.reads[peer_of(it)].append(Read(name, site, given, value))
            return value

        patch.setattr(owner, name, watched)
