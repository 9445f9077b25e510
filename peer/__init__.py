"""peersum: private numerical computation across a peer-to-peer network.

The names below are the whole public API. Every submodule is private.
"""

from peer.errors import InputError, JobError, PeersumError
from peer.jobs.custom import Node
from peer.local.api import Solution, run_in_memory, solve

__all__ = ["InputError", "JobError", "Node", "PeersumError", "Solution", "run_in_memory", "solve"]
