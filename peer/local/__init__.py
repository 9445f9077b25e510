"""Split a problem and run it on this machine.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
