"""Bringing the folders of earlier releases up to today's formats. The rest reads only today's.

Private: docs/compatibility.md lists what programs may rely on.
"""

__all__: list[str] = []
