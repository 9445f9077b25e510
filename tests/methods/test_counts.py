"""Questions about pooled counts and levels, against the pooled data itself."""

import numpy as np
import pytest

from peer.methods.counts import any_small, at_least
from peer.stats.pooled import levels
from peer.stats.pooled.levels import RareLevel, agree_on_levels
from tests.sealed.test_computation import run
from tests.support.views import Views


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


def two_names_in_one_bucket():
    seen = {}
    while True:
        bucket = (
            levels._hash(name := f"level {len(seen)}") >> levels._HASH_BITS - levels._FIRST_BITS
        )
        if seen.setdefault(bucket, name) != name:
            return seen[bucket], name


A, B = two_names_in_one_bucket()


@pytest.mark.parametrize(
    ("rows", "common"),
    [
        ({A: 9, "c": 9}, [A, "c"]),
        ({A: 9, B: 9}, [A, B]),
        ({A: 9, B: 1}, [A]),
        ({A: 3, B: 3, "c": 9}, ["c"]),
        ({A: 9, "c": 1}, [A]),
        ({A: 4, "c": 4}, []),
    ],
)
@pytest.mark.parametrize("admit_rare", [True, False])
def test_levels_that_share_a_bucket(monkeypatch, rows, common, admit_rare):
    views, rare = Views(monkeypatch), len(common) < len(rows)

    async def work(peer, node):
        own = dict([*rows.items()][peer - 1 : peer])
        try:
            found = await agree_on_levels(node.committee, own, 5, 40, admit_rare=admit_rare)
        except RareLevel:
            return None
        return sorted(found.names), found.has_rare

    refused = rare and not admit_rare
    assert [*run(work, 3).values()] == [None if refused else (sorted(common), rare)] * 3
    assert [len(read.value) for read in views.of(1, "open_ratios")] == [len(common)] * (not refused)
