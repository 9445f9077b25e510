"""One package for each job, and what they share. `table` finds them.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
