"""All that reaches peers or the bootstrap in sealed trust, for graphs that must look alike.

Six peers have two accounts each, and the first five are the committee. In both graphs the accounts
of peers 1 and 2 rate each other, and account 4 rates one of them, so their scores are the same. The
others' ratings are as unlike as can be.
"""

import numpy as np
import pytest
import scipy.stats

from peer.net.mesh import Mesh
from peer.net.messages import Done
from peer.net.round_messages import Contribution
from peer.sealed.channels import Channels
from peer.sealed.protocols import Protocols
from tests.support.leaks import leave_unshuffled
from tests.support.networks import Wiretap, loopback, outcomes_of
from tests.support.problems import trust_plan
from tests.support.views import Views

SHARED = [(0, 1, 1), (1, 2, 2), (2, 3, 1), (3, 0, 1), (1, 0, 1), (4, 0, 1)]
RING = [*SHARED, *((k, 5 + (k - 4) % 7, 1) for k in range(5, 12))]
STAR = [*SHARED, *((k, 11, k) for k in range(5, 11)), (11, 5, 1), (11, 6, 9), (5, 6, -3)]
COALITION, RUNS = (1, 2), 6


def plan_of(folder, rows, **settings):
    return trust_plan(folder, rows, "6", **{"damping": 0.1, "tol": 1e-3} | settings)


def view_of(plan):
    """The shapes of the coalition's parcels, their words, the places opened, and its scores."""
    parcels, shown = [], {}
    file, open_terms = Mesh.file_parcel, Protocols.open_terms

    def filed(mesh, parcel):
        if parcel[3] in COALITION and parcel[2] not in COALITION:
            parcels.append(parcel)
        file(mesh, parcel)

    async def opened(protocols, terms):
        found = await open_terms(protocols, terms)
        shown[found.tobytes()] = protocols.ring.decode(found, 0)
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Mesh, "file_parcel", filed)
        patch.setattr(Protocols, "open_terms", opened)
        outcomes = outcomes_of(plan)
    parcels.sort(key=lambda parcel: (str(parcel[0]), *parcel[1:4]))
    return {
        "shapes": [(*parcel[:4], len(parcel[4])) for parcel in parcels],
        "words": np.frombuffer(b"".join(parcel[4] for parcel in parcels), "<i4"),
        "places": list(shown.values()),
        "scores": np.concatenate([outcomes[peer].result.values for peer in COALITION]),
    }


def telling_words(first, second):
    """How many words are always the same under one graph, and never that under the other."""
    a, b = (np.array([view["words"] for view in views]) for views in (first, second))
    return sum(
        ((x == x[0]).all(axis=0) & (y != x[0]).all(axis=0)).sum() for x, y in [(a, b), (b, a)]
    )


def order_shown(views):
    """The chance of so much order in the places that were opened, if they are uniform."""
    rises = [(np.diff(places) > 0) for view in views for places in view["places"]]
    excess = sum(each.sum() - len(each) / 2 for each in rises)
    return 2 * scipy.stats.norm.sf(abs(excess) / np.sqrt(sum(len(each) + 2 for each in rises) / 12))


def test_two_members_together_cannot_tell_the_graphs_apart(tmp_path):
    ring, star = ([view_of(plan_of(tmp_path, rows)) for _ in range(RUNS)] for rows in (RING, STAR))
    for view in ring + star:
        assert view["shapes"] == ring[0]["shapes"]
        assert view["scores"] == pytest.approx(ring[0]["scores"], abs=4e-3)
    assert not telling_words(ring, star)
    assert min(order_shown(ring), order_shown(star)) > 1e-4
    # Word by word, the two graphs' runs differ no more than two halves of all the runs do.
    words = np.array([view["words"] for view in ring + star], float)
    splits = (np.arange(2 * RUNS) < RUNS, np.arange(2 * RUNS) % 2 == 0)
    gaps = [words[split].mean(axis=0) - words[~split].mean(axis=0) for split in splits]
    assert scipy.stats.ks_2samp(*gaps).pvalue > 1e-4


def test_without_the_shuffles_they_could(tmp_path, monkeypatch):
    leave_unshuffled(monkeypatch)
    assert order_shown([view_of(plan_of(tmp_path, STAR))]) < 1e-9


def test_without_random_shares_they_could(tmp_path, monkeypatch):
    monkeypatch.setattr("peer.sealed.protocols.random_bytes", bytes)
    assert telling_words(*([view_of(plan_of(tmp_path, g)) for _ in range(2)] for g in (RING, STAR)))


def test_without_padding_they_could(tmp_path, monkeypatch):
    monkeypatch.setattr("peer.sealed.sparse.padded", lambda count: count)
    assert view_of(plan_of(tmp_path, RING))["shapes"] != view_of(plan_of(tmp_path, STAR))["shapes"]


@pytest.mark.parametrize("padded", [True, False])
def test_a_term_is_handed_over_under_pads(tmp_path, monkeypatch, padded):
    """The entries' slots start as zeros at every member, which would show with no pads."""
    if not padded:
        monkeypatch.setattr(Channels, "pads", lambda it: dict.fromkeys(range(1, 6), bytes))
    words = view_of(plan_of(tmp_path, RING))["words"]
    assert (np.unique(words[words != 0], return_counts=True)[1].max() < 20) == padded


@pytest.mark.parametrize("method", ["sealed", "jacobi"])
async def test_nothing_is_read_in_any_round(tmp_path, monkeypatch, method):
    """More rounds add only empty barriers, and the bootstrap is told the same of both graphs."""
    views, tap, reads, told = Views(monkeypatch), Wiretap(monkeypatch), [], []
    for k, (rows, damping) in enumerate([(RING, 0.1), (STAR, 0.1), (RING, 0.3)]):
        views.reads.clear()
        tap.messages.clear()
        plan = plan_of(tmp_path, rows, damping=damping, method=method)
        async with loopback(plan, tmp_path / str(k)) as network:
            await network.submit()
        reads.append([r.site for r in views.reads[1] if r.call != "total_of" or r.value.any()])
        barriers = [(c.step, len(c.masked), c.round, c.residual) for c in tap.of_kind(Contribution)]
        ends = [(done.messages, str(done.facts)) for done in tap.of_kind(Done)]
        traffic = [(*parcel[:4], len(parcel[4])) for parcel in tap.parcels()]
        told.append((plan.neighbours, traffic, sorted(barriers, key=str), sorted(ends)))
    assert (reads[0] == reads[2]) == (told[0] == told[1]) == (method == "sealed")
