"""Sums of products, after Ben-Or, Goldwasser and Wigderson.

P3: the factors are shared among 2T − 1 helpers. P4: each multiplies its shares and adds them up,
which doubles the degree, and shares that again. P5: each adds what it got, for the receiver.
"""

import math
import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from peer.arrays import Floats
from peer.crypto.modular import Field, Vector
from peer.crypto.shamir import InconsistentShares, lagrange
from peer.errors import JobError, RangeError
from peer.ids import name_peers
from peer.net.messages import Committee
from peer.schemes.base import Factors, SchemeContext, malformed
from peer.schemes.payloads import Form, swap

FIELD = Field(2**521 - 1)

_FRACTION_BITS, _WHOLE_BITS = 240, 4
# A product of whole numbers could be factored. So each helper adds noise, 40 bits wider than what
# the factors' last places contribute.
_NOISE_BITS = _FRACTION_BITS + 2 * _WHOLE_BITS + 40


class _Parcel(Form):
    shares: bytes
    pairing: list[list[tuple[int, int]]]  # from the receiver alone


def helpers_needed(threshold: int) -> int:
    return 2 * threshold - 1


def shortage(committee: Committee) -> str | None:
    """Why this receiver cannot have products. A threshold that was cut to its degree won't do."""
    threshold = max(committee.threshold, committee.uncut, 1)
    if len(committee.helpers) >= (needed := helpers_needed(threshold)):
        return None
    if committee.degree >= needed:
        remedy = "Raise the committee's size, host its neighbours in more processes"
    else:
        remedy = "Give it more neighbours, by links or by pairs of weight 0"
    return (
        f"peer {committee.receiver} has {len(committee.helpers)} of the {needed} "
        f"helpers that products need at a threshold of {threshold}. {remedy}, or accept less "
        "privacy with a lower threshold."
    )


async def multiply(context: SchemeContext, factors: Factors) -> Floats:
    peer, own = context.slice.peer, context.slice.own
    helped = [committee for committee in context.slice.around if peer in _at_work(committee)]

    parcels: defaultdict[int, dict[int, _Parcel]] = defaultdict(dict)
    for committee in (own, *context.slice.around):
        values, weights = factors.asked[committee.receiver]
        pairing = factors.pairing if committee is own else []
        if (pairing or len(values)) and (reason := shortage(committee)):
            raise JobError(reason)
        for helper, shares in _split(_encode(values, weights), committee).items():
            parcels[helper][committee.receiver] = _Parcel(shares, pairing)
    sources = {
        source for committee in helped for source in (committee.receiver, *committee.senders)
    }
    held = await swap(context.exchange, "P3", parcels, sources, _Parcel)

    pieces: defaultdict[int, dict[int, bytes]] = defaultdict(dict)
    lengths = {}
    for committee in helped:
        point = _sum_of_products(committee, held, factors.columns)
        lengths[committee.receiver] = len(point)
        for helper, piece in share_again(point, committee, peer).items():
            pieces[helper][committee.receiver] = piece
    got = await swap(context.exchange, "P4", pieces, list(pieces), bytes)

    totals = {}
    for committee in helped:
        receiver, helpers = committee.receiver, _at_work(committee)
        parts = [_read(got[h].get(receiver), lengths[receiver], h) for h in helpers]
        totals[receiver] = FIELD.write(FIELD.weighted(parts, [1] * len(parts)))
    replies = await context.exchange("P5", totals, _at_work(own))
    shape = (len(factors.pairing), factors.columns)
    return open_products(own, replies, math.prod(shape)).reshape(shape)


def _at_work(committee: Committee) -> Sequence[int]:
    return committee.helpers[: helpers_needed(committee.threshold)]


def _encode(values: Floats, weights: Floats) -> Vector:
    if not ((np.abs(values) <= 2**_WHOLE_BITS).all() and (np.abs(weights) <= 1).all()):
        raise RangeError(
            f"a factor is not a finite number within {2**_WHOLE_BITS} times the scale. "
            "Raise the scale."
        )
    rows, by = (np.ldexp(floats, _FRACTION_BITS).tolist() for floats in (values, weights))
    return [
        blurred(int(value) * int(weight) >> _FRACTION_BITS)
        for row, weight in zip(rows, by, strict=True)
        for value in row
    ]


def blurred(number: int) -> int:
    """Times a random 1 ± 2⁻⁵². The exact product of two doubles could be factored too.

    Unlike a dither of the last place, this leaves no trace of either factor in their product.
    """
    return number + (number * (secrets.randbits(257) - 2**256) >> 256 + 52)


def _split(numbers: Vector, committee: Committee) -> dict[int, bytes]:
    helpers = _at_work(committee)
    return dict(zip(helpers, FIELD.split(numbers, committee.threshold, len(helpers)), strict=True))


def _sum_of_products(
    committee: Committee, held: Mapping[int, Mapping[int, _Parcel]], columns: int
) -> Vector:
    """This helper's point on a polynomial of twice the degree, for each entry of the result."""
    receiver = committee.receiver
    uses = dict.fromkeys((receiver, *committee.senders), 0)
    if silent := [source for source in uses if receiver not in held[source]]:
        raise malformed(silent[0])
    pairing = held[receiver][receiver].pairing
    for source in chain.from_iterable(chain.from_iterable(pairing)):
        if source not in uses:
            raise malformed(receiver)
        uses[source] += 1
    shares = {s: iter(_read(held[s][receiver].shares, n * columns, s)) for s, n in uses.items()}
    point: Vector = []
    for pairs in pairing:
        total = [0] * columns
        for pair in pairs:
            first, second = ([next(shares[source]) for _ in total] for source in pair)
            total = [t + a * b for t, a, b in zip(total, first, second, strict=True)]
        point += total
    return point


def share_again(point: Vector, committee: Committee, helper: int) -> dict[int, bytes]:
    """Weighted so that all the helpers' add up to the value at zero."""
    helpers = _at_work(committee)
    weight = lagrange(range(1, len(helpers) + 1), 0, FIELD.prime)[helpers.index(helper)]
    noisy = [weight * value + secrets.randbits(_NOISE_BITS) for value in point]
    return _split(noisy, committee)


def open_products(own: Committee, replies: Mapping[int, bytes], length: int) -> Floats:
    shares = {x: _read(replies[h], length, h) for x, h in enumerate(_at_work(own), start=1)}
    if not length:
        return np.empty(0)
    try:
        numbers = list(map(FIELD.signed, FIELD.combine(shares, own.threshold)))
    except InconsistentShares:
        numbers = [FIELD.prime]
    if any(abs(number) >> 2 * (_FRACTION_BITS + _WHOLE_BITS) + 1 for number in numbers):
        raise JobError(
            f"its helpers' replies make no product, so one of {name_peers(own.senders)} is faulty."
        )
    # Rounding the noise away makes a zero exact.
    spare = _NOISE_BITS + len(shares).bit_length() + 2
    rounded = [(number >> spare - 1) + 1 >> 1 for number in numbers]
    return np.ldexp(np.array(rounded, np.float64), spare - 2 * _FRACTION_BITS)


def _read(payload: bytes | None, length: int, sender: int) -> Vector:
    if payload is None or len(payload) != length * FIELD.size:
        raise malformed(sender)
    return FIELD.read(payload)
