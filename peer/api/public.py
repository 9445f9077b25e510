"""The names that `peer` loads on first use."""

from peer.api.in_memory import run_in_memory
from peer.api.solve import Solution, solve
from peer.jobs.custom.node import Node

__all__ = ["Node", "Solution", "run_in_memory", "solve"]
