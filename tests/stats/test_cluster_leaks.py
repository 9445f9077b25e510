"""What a member can make of `cluster`'s steps. Each control takes the rounding away."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from peer.stats.cluster.centres import Centres
from peer.stats.cluster.mixture import Mixture
from tests.support.statistics import ask, clinic, unevenly
from tests.support.views import Views

pytestmark = pytest.mark.parametrize("rounded", [True, False])


@pytest.fixture(autouse=True)
def control(monkeypatch, rounded):
    if not rounded:
        for module in ("centres", "mixture"):
            monkeypatch.setattr(f"peer.stats.cluster.{module}.grain", lambda _: 1e-7)
        monkeypatch.setattr("peer.stats.cluster.mixture.FINEST_GRAIN", 1e-7)


def two_groups(lone):
    rows = np.random.default_rng(0).normal(size=(200, 2))
    rows[:60, 0] += 30
    rows[100] = lone
    return rows


def framed(rows):
    return unevenly(pd.DataFrame(rows, columns=["a", "b"]))


def test_no_two_steps_of_kmeans_give_a_row(monkeypatch, rounded):
    """Not even to a member that is told the sizes, and which row went where."""
    steps, opened = defaultdict(list), Centres.of

    async def noted(study, points, labels, clusters):
        centres = await opened(study, points, labels, clusters)
        if clusters == 4:
            steps[study.committee.peer].append((labels.copy(), centres.rounded))
        return centres

    monkeypatch.setattr(Centres, "of", noted)
    rows = clinic()[["age", "dose", "days"]]
    found = ask("cluster", unevenly(rows), clusters=4, standardise=True)
    z, errors = ((rows - rows.mean()) / rows.std(ddof=0)).to_numpy(), []
    labels = np.hstack([[own for own, _ in steps[peer]] for peer in sorted(steps)])
    centres = [seen for _, seen in steps[1]]
    centres[-1] = ((found.T - rows.mean()) / rows.std(ddof=0)).to_numpy()
    for s, t in combinations(range(len(labels)), 2):
        for k in range(4):
            before, after = labels[s] == k, labels[t] == k
            if (moved := before != after).sum() == 1:
                change = after.sum() * centres[t][k] - before.sum() * centres[s][k]
                errors.append(np.linalg.norm(change * (after.sum() - before.sum()) - z[moved]))
    assert len(errors) >= 3
    # To guess the pooled mean for every row would be off by about √3.
    assert (min(errors) > 0.5 and np.mean(errors) > np.sqrt(3)) if rounded else max(errors) < 1e-5


def test_a_member_sees_the_same_whatever_a_lone_mover_holds(monkeypatch, rounded):
    views = Views(monkeypatch)

    def seen(rows):
        views.reads.clear()
        assert ask("cluster", framed(rows), clusters=2).attrs["summary"]["iterations"] == 1
        return views.numbers(1)

    rows = two_groups([12, 0.5])  # above the mean, but nearer the lower centre
    rows[101, 1] = -0.5
    first = seen(rows)
    rows[[100, 101], 1] *= -1  # which leaves the result as it was
    second = seen(rows)
    assert (first.shape == second.shape and np.allclose(first, second, atol=1e-9)) == rounded


def test_no_two_steps_of_a_mixture_give_a_row(monkeypatch, rounded):
    """A change in a component's sum, over that in its size, is the row that lies between."""
    steps, maximised = [], Mixture.maximised
    monkeypatch.setattr(
        Mixture, "maximised", lambda *given: steps.append(maximised(*given)) or steps[-1]
    )
    rows = two_groups([14.6, 0.5])
    ask("cluster", framed(rows), clusters=2, model="mixture")
    lone, errors = (rows[100] - rows.mean(axis=0)) / rows.std(axis=0), []
    for a, b in combinations(steps, 2):
        for k in np.flatnonzero(np.abs(b.weights - a.weights) > 1e-6):
            change = b.weights[k] * b.means[k] - a.weights[k] * a.means[k]
            errors.append(np.linalg.norm(change / (b.weights[k] - a.weights[k]) - lone))
    best = min(errors, default=np.inf)
    assert best > 0.3 if rounded else best < 1e-3


def test_a_mixture_of_whole_numbers_has_no_row_in_its_fractions(rounded):
    rows = np.random.default_rng(0).normal(size=(200, 2)) * 3
    rows[:60, 0] += 32
    rows[100] = 17, 4
    found = ask("cluster", framed(rows.round()), clusters=2, model="mixture")
    size = 200 * found.attrs["summary"]["weights"][1]
    sums = size * found.iloc[:, 1].to_numpy()
    # The lone row's small chance, times the row, over that chance.
    chance, fractions = size - round(size), sums - sums.round()
    assert np.allclose(fractions, chance * rows[100], rtol=0.02, atol=0) != rounded
