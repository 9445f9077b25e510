"""What the jobs on pooled tables share: filters, guards, inputs and charts.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
