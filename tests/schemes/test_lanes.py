"""Computations that run at once: their answers, their order, and their masks."""

import numpy as np
import pytest
import trio

from peer.crypto.streams import Stream
from peer.errors import JobError, MethodError
from peer.methods.counts import at_least, open_counts
from tests.sealed.test_computation import Traffic, run


async def guard(node, passes):
    """It takes more exchanges than an opening does."""
    if not await at_least(node.committee, int(passes), 100 - 97 * passes):
        raise MethodError("refused")


def test_lanes_give_what_each_would_alone():
    async def work(peer, node):
        async def count(k):
            await trio.sleep(0.002 * ((peer * k) % 3))  # each peer takes them in its own order
            return int(await open_counts(node.committee, peer * k))

        inner = node.lanes.together(count(2), count(3), node.global_sum(np.ones(1)))
        first, (*rest, peers), none = await node.lanes.in_order(
            count(1), inner, node.lanes.together()
        )
        return [first, *rest, round(peers.item()), await count(4), none]

    assert [*run(work, peers=4).values()] == [[10, 20, 30, 4, 40, []]] * 4


@pytest.mark.parametrize("how", ["in_order", "together"])
@pytest.mark.parametrize("nested", [False, True])
def test_nothing_behind_a_guard_that_fails_leaves_the_committee(monkeypatch, how, nested):
    """`together` is the control."""
    opened, traffic = [], Traffic(monkeypatch)
    note = traffic.note
    traffic.note = lambda *given: opened.append(given) if given[0] == "open" else note(*given)

    async def work(peer, node):
        secret = open_counts(node.committee, np.full(50, peer))
        secret = node.lanes.together(secret) if nested else secret
        with pytest.raises(MethodError, match="refused"):
            await getattr(node.lanes, how)(guard(node, False), secret)

    run(work, peers=4)
    assert any(len(payload) > 200 for *_, payload in opened) == (how == "together")


@pytest.mark.parametrize("how", ["in_order", "together"])
@pytest.mark.parametrize(("passes", "error"), [(False, "refused"), (True, "later")])
def test_all_peers_end_with_the_first_lanes_error(how, passes, error):
    async def fail():
        raise MethodError("later")

    async def work(peer, node):
        with pytest.raises(MethodError) as caught:
            await getattr(node.lanes, how)(guard(node, passes), fail())
        return str(caught.value)

    assert {*run(work, peers=4).values()} == {error}


def test_no_two_lanes_share_a_mask(monkeypatch):
    drawn, draw = [], Stream.draw
    monkeypatch.setattr(Stream, "draw", lambda *given: drawn.append(made := draw(*given)) or made)

    async def work(peer, node):
        for _ in range(2):
            await node.lanes.together(*(open_counts(node.committee, np.zeros(9)) for _ in range(3)))

    run(work, peers=3)
    masks = [mask for mask in drawn if len(mask) > 100]
    assert len(masks) > 50 and {masks.count(mask) for mask in masks} == {2}  # the stream's two ends


def test_peers_that_begin_different_lanes_do_not_hang():
    async def work(peer, node):
        await node.lanes.together(*(open_counts(node.committee, 1) for _ in range(2 + (peer == 1))))

    with pytest.raises(JobError, match="waiting for each other"):
        run(work, peers=3)
