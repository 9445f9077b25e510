"""The schemes under --verify, and how blame is proved.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
