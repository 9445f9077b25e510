"""What one curious peer still gets from the sealed jobs and from trust's noisy sums."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_diabetes

from peer.jobs.recommend import part
from tests.benchmarks.network import row, table
from tests.benchmarks.recommend import FILES, ratings
from tests.conftest import DATA
from tests.jobs.recommend.test_recommend import plan_of
from tests.support.filtering import rows_of
from tests.support.networks import outcomes_of, table_plan
from tests.support.problems import trust_plan
from tests.support.views import Views


def sealed_view(folder, name, peers=8):
    """The plan, and every peer's baselines and scores. Only peer 1's are used to guess."""
    held, fit = {}, part.fit_sealed

    async def recorded(node, holders, base):
        held[node.id] = base, await fit(node, holders, base)
        return held[node.id][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(part, "fit_sealed", recorded)
        outcomes_of(plan := plan_of(folder, ratings(name), 1, str(peers)))
    return plan, held


def from_others(base, model, raters):
    """A peer's scores without their weights, and without what its own users put in."""
    z = base.residuals.toarray()
    similar = z @ z.T
    np.fill_diagonal(similar, 0)
    scale = np.sqrt(np.outer(base.rated + 50, raters + 100))
    return model.scores * scale - similar @ z + z * ((z * z).sum(axis=0) - z * z)


def pair_sums(folder, peers):
    """Regress those on its users' residuals, for the others' ZᵀZ."""
    plan, held = sealed_view(folder, "FilmTrust", peers)
    base, model = held.pop(1)
    rated = plan.problem.matrix.toarray()[:, base.modelled] > 0
    weight = (base.rated[:, None] + 50) ** -0.5
    y, sums = base.residuals.toarray() * weight, from_others(base, model, rated.sum(axis=0))
    guess = np.linalg.solve(y.T @ y + 0.04 * np.eye(y.shape[1]), y.T @ (sums * weight))
    others = np.vstack([its.residuals.toarray() for its, _ in held.values()])
    seen = (others != 0).astype(float)
    lone = np.triu(seen.T @ seen == 1, 1)
    true = (others.T @ others)[lone]
    fit = np.corrcoef((guess + guess.T)[lone], true)[0, 1]
    what = f"as one of {peers} peers, correlation with the product of a pair's only rater"
    row("FilmTrust", what, f"{fit:.2f}")


def recommend(folder, name):
    plan, held = sealed_view(folder, name)
    base, model = held[1]
    stars = plan.problem.matrix.toarray()[:, base.modelled]
    own, others = np.split(stars, [len(base.users)])
    raters, mine = (stars > 0).sum(axis=0), (own > 0).sum(axis=0)

    # An item whose raters are all its own users but one. It is given the count, as a holder is.
    alone, lowest = np.flatnonzero(raters - mine == 1), plan.parts[1].catalogue.lowest
    known = (own - lowest - base.mean - base.users[:, None]) * (own > 0)
    left = base.items[base.modelled] * (raters + 5) - known.sum(axis=0)
    right = np.abs(left + base.mean + lowest - others.sum(axis=0))[alone] <= 0.5
    found = f"{right.sum()} of {np.count_nonzero(others):,}, from {len(alone)} such items"
    row(name, "ratings that a baseline gives to half a star", found)

    # Its scores are a mixture of the others' rows. It is given the items' weights, and knows half
    # of a user's ratings. It picks the mixture that fits those best, and reads off the rest.
    mixtures = from_others(base, model, raters)
    mixtures = (mixtures * (own == 0) / np.sqrt(base.rated[:, None] + 50)).T
    mixtures /= np.sqrt(np.mean(mixtures**2) * mixtures.shape[1])
    rng, errors = np.random.default_rng(0), []
    for peer in range(2, 9):
        for rated in held[peer][0].residuals:
            if rated.nnz >= 20:
                known = rng.random(rated.nnz) < 0.5
                seen, hidden = mixtures[rated.indices[known]], mixtures[rated.indices[~known]]
                kernel = seen @ seen.T + 100 * np.eye(len(seen))
                guess = hidden @ seen.T @ np.linalg.solve(kernel, rated.data[known])
                errors.append([rated.data[~known] - guess, rated.data[~known]])
    with_scores, without = np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1))
    row(
        name,
        "error in stars, for a user of whom half is known",
        f"{with_scores:.2f}, or {without:.2f} from baselines",
    )

    # A user with one rating gets one row of ZᵀZ, with this much noise on each entry.
    noise = 0.02 * np.sqrt(51 * (raters + 100)) / 2
    row(
        name,
        "noise on a pair's sum, to a user with one strong rating",
        f"{noise.min():.1f} or more",
    )


def lstsq():
    """The coefficient of a column with a single 1 is that row's residual."""
    features, target = load_diabetes(return_X_y=True, scaled=False)
    matrix = np.c_[np.arange(len(target)) == 300, np.ones(len(target)), features]
    x = outcomes_of(table_plan(matrix, target[:, None], 8))[1].result.values[:, 0]
    error = abs(matrix[300] @ x - target[300])
    row("diabetes", "error in a lone patient's target, given their other columns", f"{error:.0e}")


def trust(folder):
    """Regress each of its sums on what it sent each outside account a round before."""
    plan = trust_plan(folder, rows_of(DATA / "trust/filmtrust-trust.txt"), "8")
    with pytest.MonkeyPatch.context() as patch:
        views = Views(patch)
        outcomes_of(plan)
    given = plan.problem.trust.toarray()
    shares = given / np.maximum(given.sum(axis=1, keepdims=True), 1e-300)
    owner = np.concatenate([[p] * len(its.unknowns) for p, its in plan.parts.items()])
    crossing = (given > 0) & (owner[:, None] != owner)
    boundary = {p: np.flatnonzero(crossing.any(axis=0) & (owner == p)) for p in plan.parts}
    rounds = views.of(1, "neighbour_sum")
    used = len(rounds) - 30
    weight = 0.85 ** (-0.85 * np.c_[:used])
    got = np.array([read.value[:, 0] for read in rounds])
    y, errors, true = (got[2:] - got[-1])[:used] * weight, [], []
    for peer in plan.neighbours[1]:
        sent = np.array([read.given[0][peer][:, 0] for read in rounds])
        x = (sent[1:] - sent[-1])[:used] * weight
        fitted = (x.T @ y) / (x * x).sum(axis=0)[:, None] / 0.85
        true.append(shares[np.ix_(boundary[peer], boundary[1])].ravel())
        errors.append(fitted.ravel() - true[-1])
    errors, true = np.concatenate(errors), np.concatenate(true)
    error, spread = np.sqrt(np.mean(errors[true > 0] ** 2)), true[true > 0].std()
    row("FilmTrust", "error in a rating's share", f"{error:.2f}, or {spread:.2f} from their mean")
    best = np.argsort(-(errors + true))[: np.count_nonzero(true)]
    named = f"{np.count_nonzero(true[best])} of {len(best)}, or {len(best) ** 2 / len(true):.0f}"
    row("FilmTrust", "raters that it names rightly", f"{named} by chance")


if __name__ == "__main__":
    table("data", "what", "figure")
    with tempfile.TemporaryDirectory() as where:
        for data in FILES:
            recommend(Path(where), data)
        for count in (8, 3):
            pair_sums(Path(where), count)
        lstsq()
        trust(Path(where))
