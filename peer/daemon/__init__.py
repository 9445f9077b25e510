"""Join, link up, apply the operator's policy and run jobs.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
