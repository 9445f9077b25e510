"""A job's report as one HTML page.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
