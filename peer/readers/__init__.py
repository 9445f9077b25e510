"""Users' data files, in whichever form they have.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
