"""The statistics on sites' pooled rows: one file or package for each analysis.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
