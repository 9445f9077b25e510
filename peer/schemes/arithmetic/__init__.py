"""The field arithmetic under the schemes' steps, and the choice of a quick path.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
