"""The paper's experiments: every share of a large network, with no sockets.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
