"""Differential privacy: the noise against SciPy, and the ε against dp-accounting."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from dp_accounting.pld import privacy_loss_distribution as pld
from scipy import stats

from peer.crypto import noise
from peer.crypto.streams import Replayable
from peer.errors import InputError
from peer.stats.describe import private
from tests.stats.test_describe import by_pandas
from tests.support.statistics import ask, changed, clinic, unevenly
from tests.support.views import Views

DECLARED = {"bounds": ["age=20:90"], "levels": ["ward=east,west", "sex=f,m"], "by": "sex"}


def fits(samples, scale):
    law = stats.dlaplace(1 / float(scale))
    edges = np.unique(law.ppf(np.linspace(0.01, 0.99, 30)))
    seen = np.bincount(np.searchsorted(edges, samples), minlength=len(edges) + 1)
    return stats.chisquare(seen, len(samples) * np.diff([0, *law.cdf(edges), 1])).pvalue > 0.001


@pytest.mark.parametrize(
    ("scale", "parts"), [(Fraction(7, 10), 1), (Fraction(10, 3), 2), (Fraction(10**6), 6)]
)
def test_the_parts_add_up_to_discrete_laplace_noise(scale, parts):
    below = Replayable(bytes(32)).below
    drawn = np.reshape(
        [noise.noise_part(scale, parts, below) for _ in range(10_000 * parts)], (parts, -1)
    )
    assert fits(drawn.sum(axis=0), scale)
    assert not fits(drawn[1:].sum(axis=0), scale)  # with one part too few
    margin = noise.noise_margin(float(scale), parts, parts, 0.05)
    assert margin == pytest.approx(stats.dlaplace(1 / float(scale)).isf(0.025), rel=0.01)


@pytest.mark.parametrize(("peers", "threshold"), [(3, 2), (6, 3)])
def test_what_colluders_cannot_subtract_is_still_the_whole_noise(monkeypatch, peers, threshold):
    sent, add_up = defaultdict(list), private.seal_counts

    async def watched(committee, own):
        sent[committee.peer].append(own)
        return await add_up(committee, own)

    monkeypatch.setattr(private, "seal_counts", watched)
    many = ",".join(f"x{k}" for k in range(70))  # no row has these, so the cells are pure noise
    flags = {"by": "sex", "levels": [f"ward={many}", f"sex={many}"], "threshold": threshold}
    ask("describe", unevenly(clinic(), peers), epsilon=0.5, **flags)
    each = np.array([np.hstack(parts).ravel() for parts in sent.values()])
    assert fits(each[threshold - 1 :].sum(axis=0), 4)
    assert not fits(each[threshold:].sum(axis=0), 4)


def test_the_epsilon_spent_agrees_with_an_accountant(monkeypatch):
    """Each release's scale is that given to the sampler, and its sensitivity is measured."""
    scales, views = [], Views(monkeypatch)
    monkeypatch.setattr(private, "noise_part", lambda scale, *_: scales.append(scale) or 0)

    def releases(frame):
        views.reads.clear()
        found = ask("describe", unevenly(frame), epsilon=0.9, **DECLARED)
        assert found.attrs["summary"]["epsilon"] == 0.9
        return [read.value.ravel() for read in views.of(1, "draft")]

    before = releases(clinic())
    moved = np.zeros(len(before), int)
    for age, ward in [(1e9, "east"), (-5, "secret"), (55, None), (None, "west")]:
        one_more = pd.concat([clinic(), clinic()[:1].assign(age=age, ward=ward)])
        changes = [np.abs(a - b) for a, b in zip(releases(one_more), before, strict=True)]
        assert all(np.count_nonzero(change) <= 1 for change in changes)
        moved = np.maximum(moved, [int(change.sum()) for change in changes])
    each = np.take(scales, 3 * np.cumsum([0, *map(len, before)])[:-1])
    whole = pld.identity()
    for scale, sensitivity in zip(each, moved.tolist(), strict=True):
        whole = whole.compose(pld.from_discrete_laplace_mechanism(float(1 / scale), sensitivity))
    assert whole.get_epsilon_for_delta(1e-12) == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize("epsilon", [0.3, 3.0])
def test_the_error_bars_hold_the_true_figures(epsilon):
    frame, held = changed(clinic(2000), "age", range(40), np.nan), []
    for _ in range(6):
        found = ask("describe", unevenly(frame), epsilon=epsilon, **DECLARED)
        for (sex, name, statistic), (value, low, high) in found.iterrows():
            true = by_pandas(frame[frame.sex == sex][name], statistic.replace("(other)", "north"))
            assert low <= value <= high
            held.append(low <= true <= high)
    assert 0.93 < np.mean(held) < 1
    mean = found.loc["f", "age", "mean"]
    assert mean.high - mean.low < 20 / epsilon


def test_with_noise_nothing_depends_on_a_guard(monkeypatch):
    views = Views(monkeypatch)
    flags = {"where": "age == 1", "levels": ["smoker=true,false", "stage=1.0,2"], "epsilon": 1.0}
    found = ask("describe", unevenly(clinic()), **flags)
    assert found.notna().all(axis=None) and ("stage", "count[1]") in found.index
    assert {read.site for read in views.reads[1] if read.call != "tell"} == {
        "_tell_all",
        "PeerNode.settle",
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({}, "declare 'age', .* Or give a --dictionary"),
        ({"columns": ["age,dose"], "bounds": ["age=0:1"]}, "declare 'dose'"),
        ({"bounds": ["age=0:1"], "by": "sex"}, "declare 'sex'"),
        ({"bounds": ["age=9:1"]}, "should rise"),
        ({"bounds": ["age=1"]}, "--bounds should be a column and two numbers"),
        ({"bounds": ["age=0:nan"]}, "finite"),
        ({"bounds": ["ward=0:1"]}, "takes no --bounds"),
        ({"levels": ["sex=F,m"]}, "has no level 'F'"),
        ({"levels": ["stage=1,1.0"]}, "must be numbers, each once"),
        ({"levels": ["ward"]}, "--levels should be a column and its levels"),
        ({"bounds": ["age=0:1"], "epsilon": None}, "are for --epsilon"),
    ],
)
def test_what_is_declared_is_checked(flags, message):
    with pytest.raises(InputError, match=message):
        ask("describe", unevenly(clinic()), **{"epsilon": 1.0} | flags)
