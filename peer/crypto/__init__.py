"""Fixed point, the field, secret sharing and key streams. No I/O.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
