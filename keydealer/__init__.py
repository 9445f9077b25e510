"""The key dealer: the trusted set-up for threshold Paillier.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
