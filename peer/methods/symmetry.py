"""Whether a matrix is symmetric, with no peer shown another's entries."""

import hashlib

import numpy as np

from peer.arrays import Flags, Indices
from peer.methods.rows import Entries
from peer.sealed.computation import Committee
from peer.sealed.spans import MODULAR

# Two entries that agree to this many bits are equal, unless they round apart.
_BITS = 40
_DIGEST_BYTES = 12


def imbalances(unknowns: Indices, entries: Entries) -> dict[int, int]:
    """For each owner of some columns, a number that its own cancels if their entries match."""
    row, column = unknowns[entries.row], entries.unknown
    mantissa, exponent = np.frexp(entries.weight)
    rounded = np.ldexp(np.rint(np.ldexp(mantissa, _BITS)), exponent - _BITS)
    listed = np.c_[np.minimum(row, column), np.maximum(row, column), rounded.view(np.int64)]

    def digest(which: Flags) -> int:
        data = np.unique(listed[which & (rounded != 0)], axis=0).astype("<i8").tobytes()
        return int.from_bytes(hashlib.sha256(data).digest()[:_DIGEST_BYTES])

    sides = {owner: entries.owner == owner for owner in np.unique(entries.owner).tolist()}
    return {o: digest(at & (row < column)) - digest(at & (row > column)) for o, at in sides.items()}


async def cancel(committee: Committee, own: list[int]) -> Flags:
    """Every peer learns which of these add up to 0 over all peers."""
    return await committee.is_zero(await committee.total(np.array(own, object), 2**120, 1, MODULAR))


async def is_symmetric(committee: Committee, unknowns: Indices, entries: Entries) -> bool:
    return bool((await cancel(committee, [sum(imbalances(unknowns, entries).values())])).all())
