"""Known ways to read a person from answers do no better than a guess from a published model.

Every default holds, and the operators approve whatever is asked. In each control they also release
all digits, and the same method then succeeds.
"""

from functools import partial

import numpy as np
import patsy
import pytest
import trio
from scipy.special import expit

from peer.api.data_frames import as_frame
from tests.studies.daemons import answers_to, hospitals
from tests.studies.guessing import (
    FILTERS,
    ask,
    blur,
    count_noise,
    error_from_filters,
    error_from_means,
    in_full,
    judge,
    patients,
    pca,
    published,
    rounding,
    rows_of,
    shared_out,
    updated,
)
from tests.support.commands import run
from tests.support.studies import Sites, describe, glm, written

pytestmark = pytest.mark.parametrize("control", [False, True], ids=["defaults", "control"])

PEOPLE = patients()
in_one_study_or_several = pytest.mark.parametrize(
    "apart",
    [pytest.param(False, id="one"), pytest.param(True, id="several", marks=pytest.mark.long)],
)


@in_one_study_or_several
@pytest.mark.parametrize("method", FILTERS)
def test_subtracting_sums(tmp_path, control, method, apart):
    share = error_from_filters(tmp_path, "pca", *FILTERS[method], control=control, apart=apart)
    judge(share, control=control)


@in_one_study_or_several
def test_a_sliding_filter_on_the_rows_used(tmp_path, control, apart):
    ends, (guess, variance) = np.arange(300, 308), published(PEOPLE, "hiv")
    analyses = {f"to{k}": describe("age", where=f"bed < {k} and hiv == 1", bins=0) for k in ends}
    found = ask(Sites(tmp_path, shared_out(PEOPLE)), analyses, control=control, apart=apart)
    weights = [PEOPLE.bed < int(name[2:]) for name in found]
    counts = [one.result.attrs["summary"]["rows_used"] for one in found.values()]
    noise = [
        count_noise(one, count, rounded=one.verdict.state == "rough")
        for one, count in zip(found.values(), counts, strict=True)
    ]
    estimate = updated(guess, variance, weights, counts, noise)
    ours, guessed = (np.linalg.norm((e - PEOPLE.hiv)[ends[:-1]]) for e in (estimate, guess))
    judge(ours / guessed, control=control)


def test_one_missing_value(tmp_path, control):
    gaps, rng = {f"sbp{row}": row for row in (77, 178, 279, 380)}, np.random.default_rng(1)
    people = PEOPLE.assign(
        **{
            name: np.where(PEOPLE.bed == k, np.nan, rng.normal(130, 15, 600))
            for name, k in gaps.items()
        }
    )
    analyses = {"bed": pca(), **{name: pca(name) for name in gaps}}
    found = ask(Sites(tmp_path, shared_out(people)), analyses, control=control)
    answers = [(one, people[name].notna().to_numpy()) for name, one in found.items()]
    judge(error_from_means(people, [*gaps.values()], answers), control=control)


def test_one_model(tmp_path, control):
    """Each term has many people, but their crossing has a cell with one."""
    middling = PEOPLE.query("35 < age < 75 and 25 < bmi < 29")
    near = lambda p: (PEOPLE.age == p.age) & (abs(PEOPLE.bmi - p.bmi) < 0.25)  # noqa: E731
    targets = [p for p in middling.itertuples() if near(p).sum() == 1][:3]
    analyses = {
        f"of{p.bed}": glm(
            f"cost ~ (I(age >= {p.age}) + I(age > {p.age})) * "
            f"(I(bmi > {p.bmi - 0.25:.2f}) + I(bmi > {p.bmi + 0.25:.2f}))"
        )
        for p in targets
    }
    found = ask(Sites(tmp_path, shared_out(PEOPLE)), analyses, control=control)
    (guess, variance), ours, guessed = published(PEOPLE, "cost"), [], []
    for person in targets:
        estimate = guess
        if one := found.get(name := f"of{person.bed}"):
            x = np.asarray(patsy.dmatrices(analyses[name]["formula"], PEOPLE)[1])
            noise = np.diag([rounding(one, error) for error in one.result.std_error])
            noise += blur(one) * variance * np.linalg.inv(x.T @ x)
            estimate = updated(guess, variance, np.linalg.pinv(x), one.result.value, noise)
        ours.append(estimate[person.bed] - person.cost)
        guessed.append(guess[person.bed] - person.cost)
    judge(np.linalg.norm(ours) / np.linalg.norm(guessed), control=control)


def subset_sums(values):
    sums = np.zeros(1)
    for value in values:
        sums = np.r_[sums, sums + value]
    return sums


def chances_given_the_fit(x, found, terms):
    """Each row's by the model, and then over all the sets of outcomes that would give that fit."""
    fit = found.result.loc[terms]
    chances = expit(x @ fit.value.to_numpy())
    information = x.T * (chances * (1 - chances)) @ x
    noise = information * [rounding(found, error) for error in fit.std_error] @ information
    noise += blur(found) * information + 1e-16 * np.eye(2)
    # At the optimum, the outcomes have the same sums as the chances.
    scores = np.array([subset_sums(column) - column @ chances for column in x.T])
    misfit = (np.linalg.inv(noise) @ scores * scores).sum(axis=0)
    likely = np.flatnonzero(misfit < misfit.min() + 30)
    weights = np.exp((misfit.min() - misfit[likely]) / 2)
    return chances, weights @ (likely[:, None] >> np.arange(len(x)) & 1) / weights.sum()


def test_the_digits_of_one_model(tmp_path, control):
    """It has as many terms as are allowed, and is centred so that rounding costs the least."""
    rng = np.random.default_rng(2)
    people = PEOPLE[:200].assign(ward=[f"w{k // 20}" for k in range(200)])
    people["bill"] = rng.uniform(-1, 1, 200)
    analyses = {"fit": glm("hiv ~ 0 + ward + ward:bill", "binomial")}
    found = ask(Sites(tmp_path, shared_out(people)), analyses, control=control)["fit"]
    guess, estimate = np.hstack(
        [
            chances_given_the_fit(
                np.c_[np.ones(len(rows)), rows.bill],
                found,
                [term for term in found.result.index if ward in term],
            )
            for ward, rows in people.groupby("ward")
        ]
    )
    ours, guessed = (np.linalg.norm(e - people.hiv) for e in (estimate, guess))
    judge(ours / guessed, control=control)


def test_quantiles(tmp_path, control):
    """In a ward of 41, each quartile is one person's bill."""
    people = PEOPLE[:328].assign(ward=[f"w{k % 8}" for k in range(328)])
    analyses = {"bills": describe("cost", by="ward", bins=0)}
    found = ask(Sites(tmp_path, shared_out(people)), analyses, control=control)["bills"]
    hits, guessed_hits, ours, guessed = 0, 0, [], []
    for ward, bills in people.groupby("ward").cost:
        shown = found.result.value[ward, "cost"][["p25", "p50", "p75"]].to_numpy()
        logs = np.log(bills)
        guess = np.exp(logs.mean() + logs.std() * np.array([-0.674, 0, 0.674]))
        hits += (abs(bills.to_numpy()[:, None] - shown) < 0.005).sum()
        guessed_hits += (abs(bills.to_numpy()[:, None] - guess) < 0.005).sum()
        # Nothing says whose each is, so it is as good an estimate of anyone's in the ward.
        ours += [*(bills.to_numpy()[:, None] - shown).flat]
        guessed += [*(bills.to_numpy()[:, None] - guess).flat]
    if control:
        assert hits == 3 * 8
    else:
        assert hits <= guessed_hits
        judge(np.linalg.norm(ours) / np.linalg.norm(guessed), control=False)


async def test_a_refreshed_table(tmp_path, control):
    """One site adds one patient at a time, and the same study is asked after each."""
    sizes, answers, analyses = range(596, 601), [], {"means": pca()}
    plan = written(in_full(analyses) if control else analyses)
    async with hospitals(tmp_path, [PEOPLE[:200], PEOPLE[200:400], PEOPLE[400:596]]) as network:
        for size in sizes:
            if size > sizes[0]:
                PEOPLE[400:size].to_csv(file := tmp_path / "latest.csv", index=False)
                where = "--dir", network.own(3).path, "--bootstrap", network.address
                await trio.to_thread.run_sync(
                    partial(run, "peer", "data", "add", "main", file, *where)
                )
            found = (await answers_to(network, plan, [*analyses] * control)).each["means"]
            assert found.verdict.state != "failed"
            if found.verdict.is_out:
                found = found._replace(result=as_frame(found.result, {}))
                answers.append((found, rows_of(f"bed < {size}", PEOPLE)))
    judge(error_from_means(PEOPLE, [*sizes[:-1]], answers), control=control)
