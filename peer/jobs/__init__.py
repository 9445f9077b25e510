"""What a peer holds for each job, and what it gets back.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
