"""On a fixed network too, the bootstrap adds up totals that it cannot read."""

import itertools

import numpy as np
import pytest

from peer.crypto.streams import Stream, derived_key
from peer.daemon.veil import Veil, chains
from peer.net.round_messages import Total
from peer.schemes.committees import stand_in, sum_partners
from tests.support.leaks import lift_the_veil, opened_totals
from tests.support.networks import Wiretap, loopback, plan_for
from tests.support.problems import SYMMETRIC
from tests.support.shares import integers, looks_uniform
from tests.support.views import Views


def veils_of(count):
    row = [stand_in(peer) for peer in range(1, count + 1)]

    def shared(own):
        return lambda other: Stream(derived_key(b"", "pair", *sorted([own, other])))

    return {own: Veil(own, sum_partners(row, k), shared(own)) for k, own in enumerate(row)}


@pytest.mark.parametrize("count", [1, 2, 3, 7, 40])
def test_all_parties_get_one_key_and_one_of_them_adds_it(count):
    veils = veils_of(count)
    told = chains({party: veil.bridge for party, veil in veils.items()})
    assert len({veil.stream(told[party]).draw(0, 16) for party, veil in veils.items()}) == 1
    assert sum(veil.is_first for veil in veils.values()) == 1


@pytest.mark.parametrize("helped", [False, True])
def test_no_sum_of_bridges_is_the_key(helped):
    """One pair's key as well is the control."""
    veils = veils_of(5)
    known = [veil.bridge for veil in veils.values()]
    known += [Stream(derived_key(b"", "pair", stand_in(3), stand_in(4))).draw(0, 32)] * helped
    numbers = np.array([np.frombuffer(each, np.uint8) for each in known])
    guesses = {
        Stream(derived_key(np.bitwise_xor.reduce(numbers[[*some]]).tobytes(), "veil")).draw(0, 16)
        for some in itertools.product([False, True], repeat=len(known))
    }
    assert (veils[stand_in(1)].stream(bytes(32)).draw(0, 16) in guesses) == helped


@pytest.mark.parametrize("veiled", [True, False])
@pytest.mark.parametrize("method", ["cg", "gmres"])
async def test_no_inner_product_reaches_the_bootstrap(tmp_path, monkeypatch, method, veiled):
    """The last peer has no link to any other."""
    if not veiled:
        lift_the_veil(monkeypatch)
    views, tap = Views(monkeypatch), Wiretap(monkeypatch)
    matrix = np.pad(SYMMETRIC, (0, 1)) + np.eye(8)
    async with loopback(plan_for(matrix, method=method), tmp_path / "net") as network:
        await network.submit()
    assert network.solution()[:, 0] == pytest.approx(np.linalg.solve(matrix, np.ones(8)))
    read = np.concatenate([r.value.ravel() for r in views.of(1, "global_sum", "total_of")])
    assert np.isin(read, opened_totals(tap)).mean() == (0 if veiled else 1)
    totals = b"".join({message.total for message in tap.of_kind(Total)})
    assert looks_uniform(integers(totals)) == veiled
