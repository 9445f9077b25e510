"""A question, from the analyst who asks it to the members who answer.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
