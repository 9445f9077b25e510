"""Everything that the protocol gives each peer to read, with the code that asked for it."""

import sys
from collections import defaultdict
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from peer.daemon.peer_node import PeerNode
from peer.schemes.lanes import Lanes
from peer.sealed.computation import Committee
from peer.stats.drafts import open_drafts

_OF_NODE = ("global_sum", "total_of", "tell", "neighbour_sum", "neighbour_product", "last_sum")
_OF_SEALED = ("open_rows", "open_to_all", "stack")
_OF_SEALED += ("is_zero", "has_zero", "total_is_zero")
# These only pass a job's call on.
_GO_BETWEENS = ("Holders.gather", "Holders.publish")
# What these open depends on who asks, so both are named.
_TOOLS = ("open_counts", "open_sums", "open_moments", "at_least", "any_small", "at_any_peer")
_TOOLS += ("open_rounded", "is_negative_sum")
_FORKED_BY = ContextVar("forked_by")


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
            self._watch(patch, Committee, name, lambda committee: committee.peer)
        for name in ("together", "in_order"):
            patch.setattr(Lanes, name, _noting_caller(getattr(Lanes, name)))

    def of(self, peer, *calls):
        return [read for read in self.reads[peer] if read.call in calls]

    def numbers(self, peer):
        """Every number that the peer read, bar the bytes of set-up notes."""
        found = []
        for read in self.reads[peer]:
            if read.call == "tell" and read.given[0] == "items":
                found += [np.frombuffer(note, "<f8") for note in read.value.values()]
            elif isinstance(read.value, np.ndarray | np.generic):
                found.append(read.value.ravel().astype(float))
        return np.concatenate(found)

    def _watch(self, patch, owner, name, peer_of):
        method = getattr(owner, name)

        async def watched(it, *given):
            frame = sys._getframe(1)
            while frame.f_code.co_qualname in _GO_BETWEENS:
                frame = frame.f_back
            site = _name(frame)
            if site in _TOOLS:
                site += f" in {_name(frame.f_back)}"
            value = await method(it, *given)
            self.reads[peer_of(it)].append(Read(name, site, given, value))
            if name == "tell" and given[0] == "draft":
                _, opened = open_drafts([next(iter(given[1].values())), *value.values()])
                self.reads[peer_of(it)] += [Read("draft", site, (), v) for v in opened.values()]
            return value

        patch.setattr(owner, name, watched)


def _noting_caller(fork):
    async def forked(*given):
        _FORKED_BY.set(_name(sys._getframe(1)))
        return await fork(*given)

    return forked


def _name(frame):
    name = frame.f_code.co_qualname
    return _FORKED_BY.get() if name.startswith("Lanes.") else name
