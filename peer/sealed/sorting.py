"""A radix sort under seal, after Chida, Hamada, Ikarashi, Kikuchi, Kiribuchi and Pinkas."""

from peer.crypto.residues import Ring
from peer.sealed.array import Sealed
from peer.sealed.permutations import Permutation


async def sorted_places(keys: Sealed) -> Sealed:
    """Where a stable sort puts each row. A row has its key's bits, lowest first, all `exact`."""
    keys = keys.narrowed(Ring.holding(len(keys).bit_length()))
    places = await _zeros_first(keys[:, 0])
    for bit in range(1, keys.shape[1]):
        so_far = await Permutation.to(places)
        places = await so_far.undo(await _zeros_first(await so_far.apply(keys[:, bit])))
    return places


async def _zeros_first(bits: Sealed) -> Sealed:
    zeros, ones = (1 - bits).cumsum(), bits.cumsum()
    return (zeros - 1 + await (bits * (zeros[-1] + ones - zeros))).assuming((0, len(bits)))
