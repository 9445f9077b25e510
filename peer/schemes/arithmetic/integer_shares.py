"""Shamir's arithmetic on Python's integers, for short messages: planned once for their lengths."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain, count, islice
from operator import mul

from peer.arrays import Floats
from peer.crypto import field, integers, shamir
from peer.net.messages import Committee
from peer.schemes.arithmetic.encoding import decode_integers, encode_integers, in_order
from peer.schemes.base import Terms


class IntegerShares:
    """A polynomial is fixed by its secret and by T − 1 random shares, the seeded ones first."""

    def __init__(
        self, committees: Sequence[Committee], lengths: Mapping[int, int], seeded: Mapping[int, int]
    ) -> None:
        """`committees` is in order of receiver. `seeded` gives the bytes drawn for some helpers."""
        self._committees = committees
        self._degree = max((committee.degree for committee in committees), default=0)
        # The inputs lie end to end: the secrets, each seeded helper's shares, and fresh randomness.
        secrets, end = count(), sum(lengths[committee.receiver] for committee in committees)
        drawn = {}
        for helper, size in seeded.items():
            drawn[helper], end = count(end), end + size // field.ELEMENT_BYTES
        fresh = count(end)

        recipes: defaultdict[int, list[tuple[list[int], list[int]]]] = defaultdict(list)
        for committee in committees:
            helpers = committee.helpers
            order = sorted(range(len(helpers)), key=lambda k: helpers[k] not in seeded)
            free = tuple(order[: committee.threshold - 1])
            inputs = [
                [next(secrets), *(next(drawn.get(helpers[k], fresh)) for k in free)]
                for _ in range(lengths[committee.receiver])
            ]
            for helper, row in zip(helpers, shamir.sharing_rows(free, len(helpers)), strict=True):
                if helper not in seeded:
                    recipes[helper] += [(row, places) for places in inputs]
        self._fresh_bytes = (next(fresh) - end) * field.ELEMENT_BYTES
        self._recipes = list(chain.from_iterable(recipes.values()))
        self._counts = {helper: len(shares) for helper, shares in recipes.items()}

    def share(self, terms: Terms, drawn: Mapping[int, bytes]) -> dict[int, bytes]:
        """For each helper that is not seeded, its shares in order of receiver."""
        random = b"".join([*drawn.values(), os.urandom(self._fresh_bytes)])
        inputs = encode_integers(terms, self._committees, self._degree) + integers.from_bytes(
            random
        )
        pick = inputs.__getitem__
        made = [sum(map(mul, row, map(pick, places))) for row, places in self._recipes]
        shares = iter(integers.to_bytes(made))
        return {helper: b"".join(islice(shares, many)) for helper, many in self._counts.items()}


class IntegerSums:
    def __init__(self, helped: Sequence[Committee], lengths: Mapping[int, int]) -> None:
        # For each sender, the sums that its shares go into.
        sums_of: defaultdict[int, list[int]] = defaultdict(list)
        self._spans: dict[int, slice] = {}
        sums = 0
        for committee in helped:
            length = lengths[committee.receiver]
            for sender in committee.senders:
                sums_of[sender] += range(sums, sums + length)
            self._spans[committee.receiver] = slice(sums, sums := sums + length)
        self._sizes = {sender: len(into) * field.ELEMENT_BYTES for sender, into in sums_of.items()}
        self._targets, self._sums = list(chain.from_iterable(sums_of.values())), sums

    def add(self, payloads: Mapping[int, bytes]) -> dict[int, bytes]:
        sums = [0] * self._sums
        shares = integers.from_bytes(b"".join(in_order(payloads, self._sizes)))
        for target, share in zip(self._targets, shares, strict=True):
            sums[target] += share
        written = integers.to_bytes(sums)
        return {receiver: b"".join(written[span]) for receiver, span in self._spans.items()}


def interpolate(
    terms: Terms, totals: Sequence[bytes], holders: tuple[int, ...], threshold: int
) -> Floats:
    """As `vector_shares.interpolate`."""
    shares, length = integers.from_bytes(b"".join(totals)), terms.length
    opened = [integers.combine(shares[k::length], holders, threshold) for k in range(length)]
    return decode_integers(terms, opened)
