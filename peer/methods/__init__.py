"""Iterations, written over the neighbour sum and the global sum.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
