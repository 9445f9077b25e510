"""Trust by neighbour sums."""

from functools import partial

import numpy as np
import pytest

from peer.errors import InputError
from peer.net import frames
from tests.support.filtering import distance, pagerank
from tests.support.leaks import shows
from tests.support.networks import Wiretap, loopback
from tests.support.problems import RATINGS, scores, trust_plan

by_jacobi = partial(trust_plan, method="jacobi")


@pytest.mark.parametrize(
    ("peers", "settings"),
    [
        ("all", {}),
        ("1", {}),
        ("3", {"scheme": "mask", "damping": 0.95}),
        ("2", {"scheme": "none", "damping": 0.0}),
        ("2", {"scheme": "paillier", "key_bits": 512, "damping": 0.3}),
    ],
)
@pytest.mark.parametrize("pretrusted", [None, "007,eve"])
def test_scores_match_networkx(tmp_path, peers, settings, pretrusted):
    found = scores(by_jacobi(tmp_path, RATINGS, peers, pretrusted, **settings))
    expected = pagerank(
        RATINGS, settings.get("damping", 0.85), pretrusted and pretrusted.split(",")
    )
    assert distance(found, expected) < 1e-10
    assert min(found.values()) >= 0 and sum(found.values()) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_the_size_of_ratings_does_not_matter(tmp_path, factor):
    rows = [(a, b, rating * factor) for a, b, rating in RATINGS]
    assert (
        distance(scores(by_jacobi(tmp_path, rows, "2", scheme="mask")), pagerank(RATINGS)) < 1e-10
    )


def test_perturb_stops_near_the_answer(tmp_path):
    found = scores(by_jacobi(tmp_path, RATINGS, scheme="perturb", noise=1e-6))
    assert 1e-9 < distance(found, pagerank(RATINGS)) < 1e-3


async def test_traffic_shows_neither_a_rating_nor_its_sign(tmp_path, monkeypatch):
    ratings = np.random.default_rng(0).uniform(1, 2, (4, 3))
    tap, shapes = Wiretap(monkeypatch), []
    for sign in (1, -1):
        rows = [(a, (a + 1 + k) % 4, sign * ratings[a, k]) for a in range(4) for k in range(3)]
        plan = by_jacobi(tmp_path, rows, rounds=3)
        tap.messages.clear()
        async with loopback(plan, tmp_path / f"net{sign}") as network:
            await network.submit()
        shapes.append([(*parcel[:4], len(parcel[4])) for parcel in tap.parcels()])
        seen = b"".join(map(frames.pack, tap.messages))
        shares = ratings / ratings.sum(axis=1, keepdims=True)
        assert not shows(seen, np.r_[ratings, shares, 0.85 * shares], 6)
    assert shapes[0] == shapes[1] != []

    # The control: in the open, the second round's terms are the shares times a known score.
    rows = [(a, b, -rating) for a, b, rating in rows]
    async with loopback(
        by_jacobi(tmp_path, rows, rounds=2, scheme="none"), tmp_path / "n"
    ) as network:
        await network.submit()
    assert shows(b"".join(map(frames.pack, tap.messages)), 0.85 * shares * 0.15 / 4, 6)


def test_bad_requests_are_named(tmp_path):
    for chosen in ("7", ""):
        with pytest.raises(InputError, match=f"'{chosen}', which is not an account"):
            by_jacobi(tmp_path, RATINGS, pretrusted=chosen)
    with pytest.raises(InputError, match="power method"):
        by_jacobi(tmp_path, RATINGS, omega=1.5)
    with pytest.raises(InputError, match="overflow"):
        by_jacobi(tmp_path, [(1, 2, 1e308), (1, 3, 1e308)])
