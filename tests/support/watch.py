"""Watchers for the two rules that recovery could break without changing any answer."""

from collections import Counter, defaultdict

from peer.crypto.streams import Seal, Stream
from peer.daemon.peer_node import PeerNode
from peer.daemon.veil import Veil
from peer.net.mesh import Mesh
from peer.schemes.asynchronous import AsyncSums
from tests.support.simulation import HOST

# The exchanges in which a receiver is sent what opens its sum.
_OPENING = ("S5", "V5", "P5", "H5", "masked", "term")


class Streams:
    """Each stretch of a shared stream has two users, its two ends. So has each relay nonce.

    All parties share the veil, so there each counts alone, as both ends.
    """

    def __init__(self, patch):
        self.uses = Counter()
        draw, close, of_veil = Stream.draw, Seal.close, Veil.stream
        veils = {}

        def veiling(veil, chain):
            veils[stream := of_veil(veil, chain)] = HOST.get()
            return stream

        def drawn(stream, round_, size):
            data = draw(stream, round_, size)
            if stream in veils:
                self.uses[data[:16], veils[stream]] += 2
            else:
                self.uses[data[:16]] += size >= 16
            return data

        def closed(seal, content):
            self.uses[seal._cipher.encrypt((seal._count + 1).to_bytes(12), b"", None)] += 2
            return close(seal, content)

        patch.setattr(Stream, "draw", drawn)
        patch.setattr(Seal, "close", closed)
        patch.setattr(Veil, "stream", veiling)

    def check(self):
        assert max(self.uses.values(), default=0) <= 2, "a stream was used twice"


class Openings:
    """No sum is opened twice in an epoch, nor in any two epochs over different senders.

    A sum counts as opened as soon as any part of the opening is sent.
    """

    def __init__(self, patch):
        self.times, self.senders, nodes = Counter(), defaultdict(set), {}
        begin, exchange, take = PeerNode.__init__, Mesh.exchange_at, AsyncSums.take

        def begun(node, shared, context, scheme):
            nodes[HOST.get(), context.slice.peer] = (shared.proposal, context)
            begin(node, shared, context, scheme)

        async def exchanged(mesh, peer, step, label, outgoing, *rest):
            proposal, context = nodes[HOST.get(), peer]
            # `mask` first sums zeros, to test its masks.
            if label in _OPENING and (label, step) != ("masked", 1):
                for committee in context.slice.around:
                    if committee.receiver in outgoing:
                        self.times[
                            proposal.job, proposal.epoch, step, peer, committee.receiver
                        ] += 1
                        self.senders[proposal.job, committee.receiver].add(
                            (proposal.absent, committee.missing)
                        )
            if label == "open":
                self.times.update((proposal.job, proposal.epoch, step, peer, to) for to in outgoing)
            return await exchange(mesh, peer, step, label, outgoing, *rest)

        async def taken(flow):
            if flow._versions:
                assert all(flow._versions.values()), "a sum left a sender out"
                self.times[flow, *flow._versions.values()] += 1
            await take(flow)

        patch.setattr(PeerNode, "__init__", begun)
        patch.setattr(Mesh, "exchange_at", exchanged)
        patch.setattr(AsyncSums, "take", taken)

    def check(self):
        assert max(self.times.values(), default=1) == 1, "a sum was opened twice"
        assert all(len(sets) == 1 for sets in self.senders.values()), (
            "a sum had two sets of senders"
        )
