"""Sealed computation: arrays that stay secret-shared at a committee until a result is opened.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
