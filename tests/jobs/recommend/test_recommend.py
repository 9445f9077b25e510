from collections import Counter

import numpy as np
import pytest

from peer.errors import InputError, JobError
from peer.jobs.recommend import holders, part
from peer.jobs.recommend.inputs import RecommendInput
from peer.local.plan import Plan, peer_folder
from peer.net import frames
from peer.net.round_messages import Batch, Contribution
from peer.net.settings import Settings
from peer.store.results import Result
from tests.support.filtering import held_out, predict, save_rows, some_ratings
from tests.support.leaks import shows
from tests.support.networks import Wiretap, loopback, outcomes_of, run_plan

TRAIN, TEST = held_out(some_ratings())
# Strangers, a pair that is asked twice, and one that is already rated.
ASKED = [*TEST, ("new", "i00", 1), ("u01", "new", 2), ("new", "new", 3), TEST[0], TRAIN[0]]


def plan_of(tmp_path, train=TRAIN, asked=ASKED, peers="4", processes=None, **settings):
    ratings = save_rows(tmp_path / "ratings.csv", train)
    if isinstance(asked, int):
        source = RecommendInput(ratings, top=asked)
    else:
        source = RecommendInput(ratings, predict=save_rows(tmp_path / "pairs.csv", asked))
    return Plan.make(
        source.read(print), Settings(job="recommend", **settings), peers, processes
    ).checked()


def fitted_by(plan):
    """Each peer's baselines and scores under the sealed model."""
    held, fit = {}, part.fit_sealed

    async def recorded(node, holders, base):
        held[node.id] = base, await fit(node, holders, base)
        return held[node.id][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(part, "fit_sealed", recorded)
        outcomes_of(plan)
    return held


@pytest.mark.parametrize("model", ["bell-koren", "weights"])
@pytest.mark.parametrize(
    ("peers", "settings"),
    [
        ("4", {}),
        ("1", {"ridge": 2.0}),
        ("10", {"scheme": "mask", "min_raters": 2, "ridge": 20.0}),
        ("2", {"scheme": "none"}),
        ("2", {"scheme": "paillier", "key_bits": 512, "min_raters": 10}),
    ],
)
def test_predictions_match_a_central_model(tmp_path, model, peers, settings):
    found, facts = run_plan(plan_of(tmp_path, peers=peers, model=model, **settings))
    expected = predict(TRAIN, ASKED, model, settings.get("min_raters", 5), settings.get("ridge"))
    assert np.abs(found[:, 0] - expected).max() < 1e-8
    assert np.abs(expected - predict(TRAIN, ASKED, "bell-koren", 99)).max() > 1e-3
    truth = [rating for *_, rating in ASKED]
    assert facts["rmse"] == pytest.approx(np.sqrt(np.mean((expected - truth) ** 2)))


@pytest.mark.parametrize("model", ["bell-koren", "weights"])
def test_small_chunks_and_another_scale_change_nothing(tmp_path, monkeypatch, model):
    monkeypatch.setattr(holders, "CHUNK_IN_ALL", 1)
    monkeypatch.setattr(holders, "LEAST_CHUNK", 30)
    train = [(user, item, (rating - 7) * 2.0**40) for user, item, rating in TRAIN]
    pairs = [row[:2] for row in ASKED]
    found, facts = run_plan(plan_of(tmp_path, train, pairs, model=model, scheme="mask"))
    assert np.abs(found[:, 0] / 2.0**40 + 7 - predict(TRAIN, ASKED, model)).max() < 1e-8
    assert facts["rmse"] is None


@pytest.mark.parametrize("model", ["bell-koren", "weights"])
def test_data_with_nothing_to_model(tmp_path, model):
    same = [(user, item, 3) for user, item, _ in TRAIN]
    assert run_plan(plan_of(tmp_path, same, model=model, scheme="mask"))[0] == pytest.approx(3)
    found, facts = run_plan(plan_of(tmp_path, model=model, min_raters=99))
    assert found[:, 0] == pytest.approx(predict(TRAIN, ASKED, "bell-koren", 99))
    assert facts["modelled_items"] == 0


async def test_each_user_gets_only_their_own_best_unrated_items(tmp_path):
    plan = plan_of(tmp_path, asked=3, peers="all", processes=3, model="bell-koren")
    async with loopback(plan, tmp_path / "net") as network:
        await network.submit()
    catalogue, rated = sorted({item for _, item, _ in TRAIN}), {row[:2] for row in TRAIN}
    unrated = [(u, i) for u in plan.problem.users for i in catalogue if (u, i) not in rated]
    expected = dict(zip(unrated, predict(TRAIN, unrated, "bell-koren"), strict=True))
    for peer, user in enumerate(plan.problem.users, start=1):
        result = Result.gather([peer_folder(tmp_path / "net", peer).result_file])
        best = sorted((value for (u, _), value in expected.items() if u == user), reverse=True)
        assert {u for u, _ in result.ids} == {user}
        assert result.values[:, 0] == pytest.approx(best[:3])
        assert result.values[:, 0] == pytest.approx([expected[pair] for pair in result.ids])


async def traffic(tmp_path, tap, name, train, **settings):
    """What peer 3, which holds no items, sends in each step, and the sizes of all global sums."""
    tap.messages.clear()
    plan = plan_of(tmp_path, train, 2, peers="all", min_raters=2, **settings)
    assert 3 not in plan.parts[1].catalogue.holders
    async with loopback(plan, tmp_path / name) as network:
        await network.submit()
    sent = [(step, label, to, len(data)) for step, label, by, to, data in tap.parcels() if by == 3]
    return sent, sorted((c.step, len(c.masked)) for c in tap.of_kind(Contribution))


@pytest.mark.parametrize(
    "settings",
    [{}, {"model": "bell-koren"}, {"scheme": "mask", "model": "weights", "start": "zero"}],
)
async def test_what_a_user_sends_does_not_depend_on_what_they_rated(
    tmp_path, monkeypatch, settings
):
    monkeypatch.setattr("peer.jobs.row_blocks.MOST_HUBS", 3)
    tap = Wiretap(monkeypatch)
    others = [(u, i, (u * i + u) % 5) for u in range(1, 6) for i in range(1, 5) if u != 3]
    cases = [[(3, 1, 0)], [(3, 2, 4)], [(3, i, 2) for i in range(1, 5)]]
    seen = [
        await traffic(tmp_path, tap, f"n{k}", others + own, **settings)
        for k, own in enumerate(cases)
    ]
    assert seen[0][0] and seen[0] == seen[1] == seen[2]

    # The control: a message whose size follows the rated items, as the paper's do, is caught.
    run = part.Users.run

    async def leaky(self, node, settings):
        note = bytes(int(self.ratings.indices[0]))
        await node.tell("rated", dict.fromkeys(node.neighbours, note))
        return await run(self, node, settings)

    monkeypatch.setattr(part.Users, "run", leaky)
    leaks = [await traffic(tmp_path, tap, f"m{k}", others + cases[k], **settings) for k in (0, 1)]
    assert leaks[0][0] != leaks[1][0]


@pytest.mark.parametrize("least", [5, 1])
async def test_a_rare_pair_stays_with_its_holder(tmp_path, monkeypatch, least):
    """Only user 0 rated both a and b. A floor of 1 is the control."""
    train = [(u, "ab"[u % 2], u % 5) for u in range(1, 13)] + [(0, "a", 4), (0, "b", 0)]
    tap = Wiretap(monkeypatch)
    plan = plan_of(tmp_path, train, 1, min_raters=least, model="bell-koren")
    async with loopback(plan, tmp_path / "n") as network:
        await network.submit()
    rows = [data for *_, data in tap.parcels("items") if len(data) == 16]
    assert rows and all(any(row[8:]) == (least == 1) for row in rows)


@pytest.mark.parametrize("scheme", ["shamir", "none"])
async def test_no_users_term_is_sent_in_the_clear(tmp_path, monkeypatch, scheme):
    rng = np.random.default_rng(0)
    train = [(u, i, rng.uniform(0, 4)) for u in range(5) for i in range(4)]
    ratings = np.array([rating for *_, rating in train])
    tap = Wiretap(monkeypatch)
    plan = plan_of(tmp_path, train, 1, "all", scheme=scheme, model="bell-koren")
    async with loopback(plan, tmp_path / "n") as net:
        await net.submit()
    first_terms = ratings - ratings.mean()
    assert shows(b"".join(map(frames.pack, tap.messages)), first_terms) == (scheme == "none")


async def test_the_organiser_cannot_lower_min_raters(tmp_path, monkeypatch):
    tap = Wiretap(monkeypatch)
    async with loopback(plan_of(tmp_path), tmp_path / "net") as network:
        with pytest.raises(JobError, match=r"refused the job: .*min_raters of 5"):
            await network.submit(min_raters=1)
    assert not tap.of_kind(Batch | Contribution)


def test_peers_with_different_catalogues_do_not_mix_their_sums(tmp_path):
    plan = plan_of(tmp_path)
    renamed = [(user, item.replace("i00", "i99"), rating) for user, item, rating in TRAIN]
    plan.parts[2] = plan_of(tmp_path, renamed).parts[2]
    with pytest.raises(JobError, match="catalogue differs"):
        run_plan(plan)


def test_a_repeated_pair_keeps_its_last_rating_and_the_catalogue_hides_the_order(tmp_path):
    problem = plan_of(
        tmp_path, [(1, 10, 1), (1, 9, 2), (1, 10, 0)], 1, "1", model="weights"
    ).problem
    assert problem.items == ["9", "10"] and Counter(problem.matrix.data) == {2: 1, 0: 1}


def test_bad_requests_are_named(tmp_path):
    with pytest.raises(InputError, match="has no ratings"):
        plan_of(tmp_path, [row[:2] for row in TRAIN])
    with pytest.raises(InputError, match="perturb"):
        plan_of(tmp_path, scheme="perturb")
    with pytest.raises(InputError, match="line 2: a rating is over"):
        plan_of(tmp_path, [(1, 1, 1), (1, 2, 1e200)])
