"""What one curious peer still gets from the sealed jobs and from trust's noisy sums."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array, vstack
from sklearn.datasets import load_diabetes

from tests.benchmarks.network import row, table
from tests.benchmarks.recommend import FILES, ratings
from tests.conftest import DATA
from tests.jobs.recommend.test_recommend import fitted_by, plan_of
from tests.support.filtering import rows_of
from tests.support.leaks import fitted_shares, held_in_each_round
from tests.support.networks import outcomes_of, table_plan
from tests.support.problems import trust_plan
from tests.support.views import Views


def sealed_view(folder, name, peers=8, invent=None):
    """The plan, every peer's baselines and scores, and the counts that the holders were given.

    Only peer 1's scores are used to guess. It also has the users that `invent` makes for it.
    """
    plan = plan_of(folder, ratings(name), 1, str(peers))
    if invent:
        own, added = plan.parts[1], csr_array(invent(plan))
        names = [*own.names, *(f"invented {k}" for k in range(added.shape[0]))]
        matrix = vstack([own.ratings, added], format="csr")
        plan.parts[1] = dataclasses.replace(own, names=names, ratings=matrix)
    held = fitted_by(plan)
    modelled = held[1][0].modelled
    raters = np.empty(len(modelled))
    for peer, (base, _) in held.items():
        raters[modelled % peers == peer - 1] = base.raters
    return plan, held, raters


def cut(base):
    return base.residuals.toarray().clip(-0.5, 0.5)


def from_others(base, model, raters):
    """A peer's scores without their weights, and without what its own users put in."""
    z, c = base.residuals.toarray(), cut(base)
    own = z @ (c.T @ c) - (z * c).sum(axis=1, keepdims=True) * c - z * ((c * c).sum(axis=0) - c * c)
    return model.scores * np.sqrt(np.outer(base.rated + 50, raters + 100)) - own


def pair_sums(folder, invented):
    """Regress those on its users' residuals, for the others' CᵀC."""

    def invent(plan):
        stars, rng = plan.problem.matrix, np.random.default_rng(0)
        common = np.bincount(stars.indices) >= 3
        return rng.choice([stars.data.min(), stars.data.max()], (invented, len(common))) * common

    _, held, raters = sealed_view(folder, "FilmTrust", 8, invent if invented else None)
    base, model = held.pop(1)
    weight = (base.rated[:, None] + 50) ** -0.5
    y, sums = base.residuals.toarray() * weight, from_others(base, model, raters)
    guess = np.linalg.solve(y.T @ y + 0.04 * np.eye(y.shape[1]), y.T @ (sums * weight))
    others = np.vstack([cut(theirs) for theirs, _ in held.values()])
    seen = (others != 0).astype(float)
    lone = np.triu(seen.T @ seen == 1, 1)
    fit = np.corrcoef((guess + guess.T)[lone], (others.T @ others)[lone])[0, 1]
    what = f"with {invented:,} invented users, correlation with the product of a pair's only rater"
    row("FilmTrust", what, f"{fit:.2f}")


def recommend(folder, name):
    plan, held, raters = sealed_view(folder, name)
    base, model = held[1]
    stars = plan.problem.matrix.toarray()[:, base.modelled]
    own, others = np.split(stars, [len(base.users)])
    row(
        name, "fewest raters of a modelled item at other peers", f"{(others > 0).sum(axis=0).min()}"
    )

    # It is given each holder's count, and all but one of each item's ratings.
    centred = (stars - plan.parts[1].catalogue.lowest - base.mean) * (stars > 0)
    totals = base.items[base.modelled] * (raters + 5 * (1 + 4 / raters))
    error, spread = np.std(totals - centred.sum(axis=0)), stars[stars > 0].std()
    found = f"{error:.1f}, or {spread:.1f} from the mean of all"
    row(name, "error in stars, for an item's last rating from its baseline", found)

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


def doubles(folder, name, known):
    """For each of peer 2's users, invent one with some of their ratings, and read its scores.

    `known` is how many ratings are copied, or 0 for half of them.
    """
    rng, copies = np.random.default_rng(0), []

    def invent(plan):
        for stars in plan.parts[2].ratings.toarray():
            rated = rng.permutation(np.flatnonzero(stars))
            stars[rated[known or len(rated) // 2 :]] = 0
            copies.append(stars)
        return np.array(copies)

    _, held, raters = sealed_view(folder, name, 8, invent)
    (base, model), victims = held[1], held[2][0]
    sums, z = from_others(base, model, raters)[-len(copies) :], base.residuals[-len(copies) :]
    c, hidden = cut(victims), np.array(copies)[:, base.modelled] == 0
    # What it would have read had that user not taken part.
    absent = sums - (z.toarray() * c).sum(axis=1, keepdims=True) * c
    asked = hidden & (c != 0) & (victims.rated[:, None] >= 20)
    right, anyway = (np.mean((guess * c)[asked] > 0) for guess in (sums, absent))
    what = f"likes and dislikes told by an invented user with {known or 'half'} of one's ratings"
    row(name, what, f"{right:.0%}, or {anyway:.0%} if one took no part")


def lstsq():
    """The coefficient of a column with a single 1 is that row's residual."""
    features, target = load_diabetes(return_X_y=True, scaled=False)
    matrix = np.c_[np.arange(len(target)) == 300, np.ones(len(target)), features]
    x = outcomes_of(table_plan(matrix, target[:, None], 8))[1].result.values[:, 0]
    error = abs(matrix[300] @ x - target[300])
    row("diabetes", "error in a lone patient's target, given their other columns", f"{error:.0e}")


def trust(folder, method):
    """Regress each of its sums on what it sent each outside account a round before.

    Under seal it has no sums, so it takes the shares that it holds as a member. It is also told
    which accounts are rated from outside.
    """
    plan = trust_plan(folder, rows_of(DATA / "trust/filmtrust-trust.txt"), "8", method=method)
    with pytest.MonkeyPatch.context() as patch:
        views, held = Views(patch), held_in_each_round(patch, 1)
        outcomes_of(plan)
    given = plan.problem.weights.toarray()
    shares = given / np.maximum(given.sum(axis=1, keepdims=True), 1e-300)
    owner = np.concatenate([[p] * len(part.unknowns) for p, part in plan.parts.items()])
    crossing = (given > 0) & (owner[:, None] != owner)
    boundary = {p: np.flatnonzero(crossing.any(axis=0) & (owner == p)) for p in plan.parts}
    rounds = views.of(1, "neighbour_sum")
    errors, true = [], []
    for peer in plan.neighbours[1]:
        if method == "sealed":
            sent, got = np.array(held[0])[:, boundary[peer]], np.array(held[1])[:, boundary[1]]
            sent = np.roll(sent, -1, axis=0)  # so that each iterate meets its own product
        else:
            sent = np.array([read.given[0].messages[peer][:, 0] for read in rounds])
            got = np.array([read.value[:, 0] for read in rounds])
        true.append(shares[np.ix_(boundary[peer], boundary[1])].ravel())
        errors.append(fitted_shares(sent, got).ravel() - true[-1])
    errors, true = np.concatenate(errors), np.concatenate(true)
    best = np.argsort(-(errors + true))[: np.count_nonzero(true)]
    named = f"{np.count_nonzero(true[best])} of {len(best)}, or {len(best) ** 2 / len(true):.0f}"
    what = f"raters that it names rightly under {method}"
    row("FilmTrust", what, f"{named} by chance")


if __name__ == "__main__":
    table("data", "what", "figure")
    with tempfile.TemporaryDirectory() as where:
        for data in FILES:
            recommend(Path(where), data)
            for copied in (5, 0):
                doubles(Path(where), data, copied)
        for count in (0, 3000):
            pair_sums(Path(where), count)
        lstsq()
        for name in ("sealed", "jacobi"):
            trust(Path(where), name)
