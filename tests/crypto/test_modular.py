"""Sharing in a wider field."""

import pytest

from peer.crypto.modular import Field
from peer.crypto.shamir import InconsistentShares

FIELD = Field(2**521 - 1)


def test_any_three_shares_open_and_a_spare_one_is_checked():
    shares = dict(enumerate(map(FIELD.read, FIELD.split([5, -7], 3, 5)), start=1))
    for points in ([1, 2, 3], [5, 2, 4], [1, 2, 3, 4, 5]):
        opened = FIELD.combine({x: shares[x] for x in points}, 3)
        assert list(map(FIELD.signed, opened)) == [5, -7]
    shares[5][1] += 1
    with pytest.raises(InconsistentShares):
        FIELD.combine(shares, 3)
