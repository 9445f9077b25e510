"""What a sender can tell of its receivers' diagonals from the weights that it is given."""

import numpy as np
import pytest
import scipy.stats

from peer.methods.notes import read_note
from tests.support.networks import outcomes_of, plan_for
from tests.support.views import Views

RNG = np.random.default_rng(0)
OFF = np.triu(RNG.uniform(-1, 1, (200, 200)), 1)
OFF += OFF.T


def guessed_diagonal(patch, diagonal, method):
    """Peer 1 knows its side of each entry, and divides that by the weight from peer 2."""
    with patch.context() as inner:
        views = Views(inner)
        outcomes_of(plan_for(OFF + np.diag(diagonal), None, 2, method=method))
    note = next(read.value[2] for read in views.of(1, "tell") if read.given[0] == "weights")
    _, row, unknown, weight = read_note(note, 2)
    return (OFF[unknown - 1, 100 + row] / weight)[unknown == 1]


@pytest.mark.parametrize("method", ["jacobi", "auto", "cgls"])
def test_the_weights_do_not_depend_on_the_diagonal(monkeypatch, method):
    small, large = RNG.uniform(200, 400, 200), 10 ** RNG.uniform(6, 7, 200)
    guesses = [guessed_diagonal(monkeypatch, its, method) for its in (small, large)]
    assert scipy.stats.ks_2samp(*guesses).pvalue > 1e-6
    assert abs(scipy.stats.spearmanr(guesses[1], large[100:]).statistic) < 0.5


@pytest.mark.usefixtures("plain_weights")
def test_with_no_secret_factor_they_give_it(monkeypatch):
    diagonal = RNG.uniform(200, 400, 200)
    assert guessed_diagonal(monkeypatch, diagonal, "jacobi") == pytest.approx(diagonal[100:])
