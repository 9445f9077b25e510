"""Generalised linear models.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
