"""Figures of the pooled rows that several analyses need.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
