"""What peer 1 recovers of others' ratings from its own view. The open models are the controls."""

import itertools

import numpy as np
import pytest

from peer.jobs.recommend import part
from tests.jobs.recommend.test_recommend import plan_of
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


def view_of(tmp_path, patch, model, train=TRAIN):
    """What peer 1, which holds items 0, 4, 8…, read; and the baselines that it was given."""
    views, fitted, fit = Views(patch), {}, part.fit_baselines

    async def recorded(node, *given, **more):
        fitted[node.id] = await fit(node, *given, **more)
        return fitted[node.id]

    patch.setattr(part, "fit_baselines", recorded)
    outcomes_of(plan_of(tmp_path, train, 1, model=model))
    return views, fitted[1]


def published(views, width):
    """The items' baselines after each sweep, with NaN for any that has none."""
    sweeps = [read for read in views.of(1, "tell") if read.site == "fit_baselines"][1:]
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
    moves = (sweeps[1] - sweeps[0])[12:]
    linked = (np.abs(moves[::2] - moves[1::2]) < 1e-12).sum()
    assert (counted, rated, linked) == ((0, 0, 0) if model == "auto" else (18, 6, 3))


def test_nothing_of_a_rare_item_is_opened_but_its_count(tmp_path, monkeypatch):
    """Without noise, a user's two rare ratings can change places, and no one sees a difference."""
    for module in ("baselines", "sealed"):
        monkeypatch.setattr(f"peer.jobs.recommend.{module}._NOISE", 0)
    swapped = [(user, item ^ 1 if item >= 12 else item, stars) for user, item, stars in TRAIN]
    for model, same in [("auto", True), ("bell-koren", False)]:
        seen = []
        for train in (TRAIN, swapped):
            with monkeypatch.context() as patch:
                seen.append(view_of(tmp_path, patch, model, train)[0].numbers(1))
        assert np.allclose(*seen, rtol=0, atol=1e-6) == same
