"""Summaries of the pooled rows, exact or with differential privacy.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
