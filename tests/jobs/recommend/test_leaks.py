"""What peer 1 recovers of others' ratings from its own view. The open models are the controls."""

import itertools

import numpy as np
import pytest

from peer.jobs.recommend import baselines, part, sealed
from tests.jobs.recommend.test_recommend import fitted_by, plan_of
from tests.support.networks import outcomes_of
from tests.support.views import Views

STARS = np.arange(9) / 2
RNG = np.random.default_rng(0)
# Users 0 to 59 rate one item each, so that all 12 are modelled. Each victim rates two, and is the
# only one to rate that pair. Each of the last three users rates two items that no one else does.
CROWD = [(user, user % 12, RNG.choice(STARS)) for user in range(60)]
VICTIMS = {100 + k: pair for k, pair in enumerate(itertools.product((0, 4), range(5, 12)))}
SECRETS = {(user, item): RNG.choice(STARS) for user, pair in VICTIMS.items() for item in pair}
RARE = {(200 + k // 2, 12 + k): RNG.choice(STARS) for k in range(6)}
TRAIN = CROWD + [(*pair, stars) for pair, stars in (SECRETS | RARE).items()]


def without_noise(patch):
    for module in (baselines, sealed):
        patch.setattr(module, "NOISE", 0)


def view_of(tmp_path, patch, model, train=TRAIN):
    """What peer 1, which holds items 0, 4, 8…, read; and the baselines that it was given."""
    name = "fit_noisy_baselines" if model == "auto" else "fit_exact_baselines"
    views, fitted, fit = Views(patch), {}, getattr(part, name)

    async def recorded(node, *given, **more):
        fitted[node.id] = await fit(node, *given, **more)
        return fitted[node.id]

    patch.setattr(part, name, recorded)
    outcomes_of(plan_of(tmp_path, train, 1, model=model))
    return views, fitted[1]


def published(views, width):
    """The items' baselines after each sweep, with NaN for any that has none."""
    sweeps = [read for read in views.of(1, "tell") if read.site.endswith("_baselines")][-10:]
    table = np.full((len(sweeps), width), np.nan)
    for row, read in zip(table, sweeps, strict=True):
        for holder, note in {1: read.given[1][2], **read.value}.items():
            values = np.frombuffer(note, "<f8")
            row[holder - 1 :: 4][: len(values)] = values
    return table


@pytest.mark.parametrize("model", ["auto", "bell-koren"])
def test_a_pair_with_one_rater(tmp_path, monkeypatch, model):
    """Its statistic is a product of two residuals, and few pairs of ratings give that product."""
    views, base = view_of(tmp_path, monkeypatch, model)
    # A pair's count rides on its sum as a multiple of a large power of two.
    seen = (views.numbers(1) + 32) % 64 - 32
    recovered = 0
    for user, pair in VICTIMS.items():
        guesses = np.array(list(itertools.product(STARS, STARS)))
        centred = guesses - base.mean - base.items[list(pair)]
        products = (centred - centred.sum(axis=1, keepdims=True) / 12).prod(axis=1)
        fitting = guesses[np.abs(products[:, None] - seen).min(axis=1) < 1e-10]
        recovered += fitting.tolist() == [[SECRETS[user, item] for item in pair]]
    assert recovered == (0 if model == "auto" else len(VICTIMS))


@pytest.mark.parametrize("model", ["auto", "bell-koren", "weights"])
def test_counts_rare_ratings_and_who_gave_them(tmp_path, monkeypatch, model):
    """An exact first baseline is (a sum of half stars − nμ) / (n + 5), which fits just one n."""
    views, base = view_of(tmp_path, monkeypatch, model)
    sweeps, counts = published(views, 18), np.bincount([item for _, item, _ in TRAIN])
    tried = np.arange(1, 30)
    totals = sweeps[0][:, None] * (tried + 5) + tried * base.mean
    fits = np.abs(2 * totals - np.rint(2 * totals)) < 1e-9
    counted = (fits.any(axis=1) & (tried[fits.argmax(axis=1)] == counts)).sum()
    rated = sum(abs(totals[item, 0] - stars) < 0.25 for (_, item), stars in RARE.items())
    # From one sweep to the next, a lone rater's item moves by that user's bias.
    moves = (sweeps[-1] - sweeps[0])[12:]
    linked = (np.abs(moves[::2] - moves[1::2]) < 1e-12).sum()
    assert (counted, rated, linked) == ((0, 0, 0) if model == "auto" else (18, 6, 3))


def test_nothing_of_a_rare_item_is_opened(tmp_path, monkeypatch):
    """Without noise, a user's two rare ratings can change places, and no one sees a difference."""
    without_noise(monkeypatch)
    swapped = [(user, item ^ 1 if item >= 12 else item, stars) for user, item, stars in TRAIN]
    for model, same in [("auto", True), ("bell-koren", False)]:
        seen = []
        for train in (TRAIN, swapped):
            with monkeypatch.context() as patch:
                seen.append(view_of(tmp_path, patch, model, train)[0].numbers(1))
        assert np.allclose(*seen, rtol=0, atol=1e-6) == same


def sites_plan(folder, rows, sites, hosted=1):
    """Each site is a process with 40 users. All of them rate item 999, so that they exist."""
    rows = rows + [(user, 999, user % 5) for user in range(40 * sites)]
    return plan_of(folder, rows, 1, str(sites * hosted), sites)


@pytest.mark.parametrize(
    ("sites", "hosted", "invented"),
    [(3, 1, [0, 1, 2, 3]), (3, 4, [0, 10, 20, 30]), (5, 1, [0, 1, 40, 41])],
    ids=["one peer", "four peers in one process", "two sites of five"],
)
@pytest.mark.parametrize("guarded", [True, False])
def test_invented_raters_do_not_lift_an_item_with_one_rater(
    tmp_path, monkeypatch, sites, hosted, invented, guarded
):
    """There is no noise here, so it is the limit alone that hides the ratings."""
    without_noise(monkeypatch)
    if not guarded:
        monkeypatch.setattr(baselines, "counted", lambda raters, _, threshold: threshold * raters)
    secret = np.random.default_rng(1).integers(0, 5, 100)
    rows = [(80 + item % 40, item, stars) for item, stars in enumerate(secret)]
    rows += [(user, item, 2) for user in invented for item in range(100)]
    base, model = fitted_by(sites_plan(tmp_path, rows, sites, hosted))[1]
    if guarded:
        assert list(base.modelled) == [100] and model.scores.shape[1] == 1
        assert not base.items[:100].any()
    else:
        assert list(np.rint(base.items[:100] * 10 + 5 * base.mean - 8)) == list(secret)


@pytest.mark.parametrize("noisy", [True, False])
def test_a_holder_cannot_round_the_noise_off(tmp_path, monkeypatch, noisy):
    """Peer 1 subtracts its own 30 raters from all that it is sent of an item with 3 others."""
    if not noisy:
        without_noise(monkeypatch)
    secret = np.random.default_rng(2).integers(0, 5, (600, 3))
    rows = [(40 + k, item, stars) for (item, k), stars in np.ndenumerate(secret)]
    rows += [(user, item, 2) for user in range(30) for item in range(600)]
    views = Views(monkeypatch)
    base, _ = fitted_by(sites_plan(tmp_path, rows, 3))[1]
    # It is sent one count and one total of each item, so there is nothing to average.
    (read,) = [read for read in views.of(1, "open_rows") if read.site != "fit_sealed"]
    assert not views.of(1, "neighbour_sum")
    raters, totals = read.value[:200].T
    errors = totals + 33 * base.mean - 60 - secret[::3].sum(axis=1)
    if noisy:
        assert (np.abs(errors) < 0.5).mean() < 0.5 and (np.rint(raters) == 33).mean() < 0.5
        assert errors.std() > 1.2
    else:
        assert np.abs(errors).max() < 1e-3 and raters == pytest.approx(33)


@pytest.mark.parametrize("items", [101, 151], ids=["more users", "more items"])
@pytest.mark.parametrize("noise", ["shared", "fresh"])
def test_many_users_do_not_average_the_noise_off_a_pair(tmp_path, monkeypatch, items, noise):
    """The first process's 40 users, at four peers, rate item 0 alone. Each gets that row of CᵀC.

    The control gives each score about as much noise, but afresh.
    """
    monkeypatch.setattr(baselines, "NOISE", 0)
    if noise == "fresh":
        monkeypatch.setattr(sealed, "NOISE", 1e-9)
        monkeypatch.setattr(sealed, "BLUR", 0.008 / 1e-9)
    stars = np.random.default_rng(3).integers(0, 5, (80, items))
    rows = [(40 + user, item, given) for (user, item), given in np.ndenumerate(stars)]
    rows += [(user, 0, 4) for user in range(40)]
    plan, errors = plan_of(tmp_path, rows, 1, "12", 3), []
    while len(errors) < 200:
        held = fitted_by(plan)
        own = [held.pop(peer) for peer in plan.groups[0]]
        others = np.vstack([base.residuals.toarray() for base, _ in held.values()]).clip(-0.5, 0.5)
        scores = np.vstack([model.scores for _, model in own])[:, 1:]
        guess = scores.mean(axis=0) * np.sqrt(51 * 180) / own[0][0].residuals[0, 0]
        errors += list(guess - others[:, 0] @ others[:, 1:])
    error = np.sqrt(np.mean(np.square(errors)))
    assert 0.4 < error < 0.9 if noise == "shared" else error < 0.2


def test_pushing_the_baselines_does_not_make_a_users_product_larger(tmp_path, monkeypatch):
    """User 40 alone rated both items. The first site drags their baselines away from it."""
    without_noise(monkeypatch)
    rows = [(user, user % 2, 0) for user in range(1, 40)] + [(0, 0, 4), (40, 0, 4), (40, 1, 4)]
    rows += [(user, user % 2, 0) for user in range(41, 47)]
    rows += [(user, 2, 0) for user in range(47, 120)]
    seen = []
    for cut in (sealed.CUT, 4):
        monkeypatch.setattr(sealed, "CUT", cut)
        base, model = fitted_by(plan_of(tmp_path, rows, 1, "3"))[1]
        seen.append(model.scores[0, 1] * np.sqrt(51 * 124) / base.residuals[0, 0])
    assert seen[0] == pytest.approx(0.25, abs=0.01) and seen[1] > 5
