"""Agreeing on a category's levels, without showing a rare one, or who has which.

The peers count their rows by the first digits of each level's hash, and open only which counts are
large enough. Unless each of those is one level's, they follow them down to the whole hash. Only
then do they open the names.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from peer.arrays import Indices
from peer.errors import JobError
from peer.methods.counts import at_least, capped_total
from peer.sealed.computation import Committee
from peer.sealed.spans import EXACT, MODULAR, Room

# A rare level passes for a given common one once in 2 to the power of this.
_HASH_BITS = 46
_FIRST_BITS, _STEP_BITS = 10, 6
_NAME_BYTES = 200
# Names and ids are nearly as many as their rows.
_ROWS_A_LEVEL = 3
MOST_LEVELS = 2**_FIRST_BITS // 4


class TooManyLevels(Exception):
    """All peers raise this together, and so the next."""


class RareLevel(Exception):
    pass


@dataclass(frozen=True)
class Levels:
    names: list[str]  # of those with enough rows, in no order
    has_rare: bool


def shortened(name: str) -> str:
    """A name that fits in a message, and is still told apart from others."""
    if len(data := name.encode()) <= _NAME_BYTES:
        return name
    start = data[: _NAME_BYTES - 20].decode(errors="ignore")
    return f"{start}…{hashlib.sha256(data).hexdigest()[:12]}"


async def agree_on_levels(
    committee: Committee, own: Mapping[str, int], least: int, most: int, *, admit_rare: bool
) -> Levels:
    """`own` has this peer's rows for each `shortened` name. A level needs `least` in all."""
    hashes = np.array([*map(_hash, own)], np.int64)
    rows = np.array([*own.values()], np.int64)

    def counts(prefixes: Indices, bits: int) -> Indices:
        starts = hashes >> _HASH_BITS - bits
        kept = np.isin(starts, prefixes)
        places = np.searchsorted(prefixes, starts[kept])
        return np.bincount(places, rows[kept], len(prefixes)).astype(np.int64)

    prefixes = np.arange(2**_FIRST_BITS)
    first = counts(prefixes, _FIRST_BITS)
    prefixes = await _common_buckets(committee, first, least, most, admit_rare)
    bits = _FIRST_BITS
    if not await _one_level_each(committee, prefixes, hashes, rows):
        for bits in range(_FIRST_BITS + _STEP_BITS, _HASH_BITS + 1, _STEP_BITS):
            prefixes = (prefixes[:, None] << _STEP_BITS | np.arange(2**_STEP_BITS)).ravel()
            prefixes = prefixes[await at_least(committee, counts(prefixes, bits), least)]
    if len(prefixes) > most:
        raise TooManyLevels
    starts = hashes >> _HASH_BITS - bits
    common = np.isin(starts, prefixes)
    # Without them, a rare level in a bucket of its own has been refused already.
    unknown = admit_rare or bits > _FIRST_BITS
    has_rare = unknown and bool(await at_least(committee, rows[~common].sum(), 1))
    if has_rare and not admit_rare:
        raise RareLevel
    held = {int(start): name for start, name, kept in zip(starts, own, common, strict=True) if kept}
    return Levels(await _names(committee, prefixes.tolist(), bits, held), has_rare)


async def _one_level_each(
    committee: Committee, buckets: Indices, hashes: Indices, rows: Indices
) -> bool:
    """Whether the hashes have no variance within any of these first buckets."""
    own = np.zeros((len(buckets), 3), object)
    for h, n in zip(hashes.tolist(), rows.tolist(), strict=True):
        own[buckets == h >> _HASH_BITS - _FIRST_BITS] += np.array([n, n * h, n * h**2], object)
    count, first, second = (await committee.total(own, 8**_HASH_BITS, 1, MODULAR)).T
    spreads = await (count * second) - await (first * first)
    return bool(await committee.is_zero(spreads.sum()))


async def _common_buckets(
    committee: Committee, own: Indices, least: int, most: int, admit_rare: bool
) -> Indices:
    """Nothing is opened of a column that is refused, but why."""
    enough = _ROWS_A_LEVEL * len(own)
    limits, room = np.array([[1], [least]]), Room(2 * enough * committee.peers)
    rows, buckets = await committee.lanes.together(
        capped_total(committee, [own.sum()], enough, room),
        capped_total(committee, own, limits, room),
    )
    below = await (buckets < limits)
    empty, lacking = below.sum(axis=1)[:, None]
    filled = len(own) - empty
    spare = (most - filled).joined(rows - filled * min(_ROWS_A_LEVEL, least), empty - lacking)
    refused = np.array([[1, 1, 0], [0, 0, not admit_rare]]) @ await (spare < 0)
    has_too_many, has_rare = ~await committee.is_zero(refused)
    if has_too_many or has_rare:
        raise TooManyLevels if has_too_many else RareLevel
    return np.flatnonzero(await committee.open_to_all(below[1]) == 0)


async def _names(
    committee: Committee, prefixes: list[int], bits: int, held: Mapping[int, str]
) -> list[str]:
    """Each peer that has a level adds 1 and its bytes. Only the ratios of the sums are opened."""
    spelt = np.zeros((len(prefixes), 1 + _NAME_BYTES + 1))
    for row, prefix in zip(spelt, prefixes, strict=True):
        if prefix in held:
            data = held[prefix].encode()
            row[: 2 + len(data)] = [1, len(data), *data]
    opened = await committee.open_ratios(await committee.total(spelt, (0, 255), 1, EXACT))
    names = [bytes(row[1 : 1 + row[0]].astype(np.uint8)).decode(errors="replace") for row in opened]
    if [_hash(name) >> _HASH_BITS - bits for name in names] != prefixes:
        raise JobError("two levels of a column have one hash, or a peer is faulty. Rename one.")
    return names


def _hash(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()) >> 256 - _HASH_BITS
