"""peersum's peer: private numerical computation across a peer-to-peer network.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
