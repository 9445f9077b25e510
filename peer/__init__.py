"""peersum: private numerical computation across a peer-to-peer network.

The names in `__all__` are the whole public API. Every submodule is private.
"""

from typing import TYPE_CHECKING

from peer.errors import InputError, JobError, PeersumError

if TYPE_CHECKING:
    from peer.api.public import (
        Network,
        Node,
        Sealed,
        Solution,
        StudyResults,
        lstsq,
        recommend,
        run_in_memory,
        solve,
        trust,
        try_study,
        where,
    )
else:
    # Loaded on first use, so that the bootstrap and the dealer start without SciPy.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'peer' has no attribute {name!r}")
        from peer.api import public

        return getattr(public, name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "InputError",
    "JobError",
    "Network",
    "Node",
    "PeersumError",
    "Sealed",
    "Solution",
    "StudyResults",
    "lstsq",
    "recommend",
    "run_in_memory",
    "solve",
    "trust",
    "try_study",
    "where",
]
