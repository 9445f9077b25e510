"""Questions about pooled counts, against the pooled data itself."""

import numpy as np
import pytest

from peer.methods.counts import any_small, at_least
from tests.sealed.test_computation import run


@pytest.mark.parametrize("least", [1, 2, 5, 16, 17, 40])
@pytest.mark.parametrize("peers", [3, 5])
def test_counts_on_both_sides_of_a_limit(least, peers):
    pooled = np.array([*range(least + 3), 2**21 - 9, 2**30])
    own = np.random.default_rng(least).multinomial(pooled, np.ones(peers) / peers).T
    floors = np.array([[least], [least // 2]])

    async def work(peer, node):
        mine = own[peer - 1]
        sets = [*mine[:, None], mine[[0, -3, -1]], mine[[-1, least - 1]], mine[:0]]
        return await at_least(node.committee, mine, floors), await any_small(
            node.committee, sets, least
        )

    for reached, small in run(work, peers).values():
        assert (reached == (pooled >= floors)).all()
        assert [*small] == [*(pooled > 0) & (pooled < least), False, least > 1, False]
