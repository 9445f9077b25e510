"""The functions that programs call, through the names in `peer`.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
