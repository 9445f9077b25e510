"""The least memory that a peer needs for each model, beyond its own ratings."""

from peer import memory
from peer.errors import InputError

# A member holds two sealed matrices or more, with four residues of four bytes in each entry.
_SEALED_BYTES = 32
ADVICE = "Raise --min-raters, so that fewer items are modelled"


def sealed_footprint(own_users: int, users: int, items: int, *, member: bool) -> int:
    return 8 * own_users * items + member * _SEALED_BYTES * min(users, items) * items


def open_footprint(rated_here: int, items: int) -> int:
    return 8 * rated_here * items


def require(needed: int, items: int) -> None:
    """At a peer, which learns how many items are modelled only as the job runs."""
    if lack := memory.shortage(needed):
        raise InputError(
            f"a model over {items:,} items needs {lack}. {ADVICE}.",
            public=f"it has too little memory for a model over {items:,} items. {ADVICE}.",
        )
