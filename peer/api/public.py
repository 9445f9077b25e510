"""The names that `peer` loads on first use."""

from peer.api.in_memory import run_in_memory
from peer.api.jobs import lstsq, recommend, trust
from peer.api.network import Network
from peer.api.solve import Solution, solve
from peer.api.studies import StudyResults, try_study
from peer.jobs.custom.public_node import Node
from peer.sealed.array import Sealed
from peer.sealed.comparisons import where

__all__ = [
    "Network",
    "Node",
    "Sealed",
    "Solution",
    "StudyResults",
    "lstsq",
    "recommend",
    "run_in_memory",
    "solve",
    "trust",
    "try_study",
    "where",
]
