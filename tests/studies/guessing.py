"""An analyst who knows all about the patients but their secrets, and makes the most of answers."""

import numpy as np
import pandas as pd

from peer.stats.disclosure.digits import COUNT_BLUR, COUNTS_TO, Digits
from tests.support.studies import Sites, describe

DIGITS = {"exact": Digits.USUAL, "rough": Digits.ROUGH, "released": Digits.ALL}
# With so many, a few people's rows are enough values to judge an error by.
SECRETS = ["cost", "hiv", *(f"lab{k}" for k in range(8))]
# Of the guess's error. Every answer tells a little of each row, and a few dozen values are noisy.
NO_BETTER = 0.9
# Each method's filters, and the people whom they are after.
FILTERS = {
    "two filters": (
        ["bed < 240", *(f"bed < 240 or bed == {bed}" for bed in (300, 400, 500))],
        "bed in (300, 400, 500)",
    ),
    "a sliding filter": ([f"bed < {end}" for end in range(300, 304)], "300 <= bed < 303"),
    # No two are alike, but two of them make up the third, all but one person.
    "three sets": (
        ["bed >= 0", "bed < 200", "bed > 200", "bed < 400", "bed > 400"],
        "bed in (200, 400)",
    ),
}


def patients(wards=1, beds=600):
    rng, rows = np.random.default_rng(0), wards * beds
    age = rng.integers(18, 90, rows)
    return pd.DataFrame(
        {
            "ward": [f"w{k // beds:02}" for k in range(rows)],
            "bed": np.arange(rows) % beds,
            "age": age,
            "bmi": rng.normal(27, 4, rows).round(1),
            "cost": rng.lognormal(7.5 + age / 100, 0.4).round(2),
            "hiv": (rng.random(rows) < 0.3) * 1,
            **{name: rng.normal(40 + age / 10, 9).round(2) for name in SECRETS[2:]},
        }
    )


def shared_out(people):
    return [people[k::3] for k in range(3)]


def in_full(analyses):
    return {name: flags | {"digits": "all"} for name, flags in analyses.items()}


def ask(sites, analyses, *, control, apart=False):
    """In one study, or `apart` in one each. In a control, the operators release all digits."""
    analyses, found = in_full(analyses) if control else analyses, {}
    for study in [{name: analyses[name]} for name in analyses] if apart else [analyses]:
        found |= sites.study(released=[*study] if control else (), **study)
    assert not [one.verdict for one in found.values() if one.verdict.state == "failed"]
    return {name: found[name] for name in analyses if found[name].verdict.is_out}


def rounding(found, error):
    """The variance that rounding adds to a figure with that standard error."""
    return DIGITS[found.verdict.state].last_digit(error) ** 2 / 12


def blur(found):
    """The variance of a row's weight."""
    return DIGITS[found.verdict.state].value ** 2 / 12


def count_noise(found, count, *, rounded):
    noisy = any("have noise of" in caution for caution in found.cautions)
    return rounded * (blur(found) * count + (COUNTS_TO**2 + noisy * COUNT_BLUR**2) / 12)


def updated(guess, variance, weights, figures, noise):
    """The best linear estimate of values whose sums with `weights` are those noisy `figures`."""
    if not len(figures):
        return guess
    weights, noise = np.array(weights, float), np.array(noise, float)
    noise = np.diag(noise) if noise.ndim == 1 else noise
    between = (weights * variance) @ weights.T + noise
    surprise = np.array(figures) - weights @ guess
    return guess + variance * (weights.T @ np.linalg.lstsq(between, surprise, rcond=1e-13)[0])


def published(people, name):
    """The fit of an ordinary model, and the variance that it leaves."""
    x = np.c_[np.ones(len(people)), people.age, people.bmi]
    guess = x @ np.linalg.lstsq(x, people[name].to_numpy(float))[0]
    return guess, np.var(people[name] - guess)


def means_in(found, name, people, rows):
    """Each mean of that column, with the rows that it is of."""
    if means := found.result.attrs["summary"].get("means"):
        return [(means[found.result.index.get_loc(name)], rows)]
    by_ward = found.result.value[:, name, "mean"]
    return [(mean, rows & (people.ward == ward).to_numpy()) for ward, mean in by_ward.items()]


def error_from_means(people, targets, answers, secrets=SECRETS):
    """As a share of the guess's. `answers` are findings, each with the rows that it is of."""
    ours, guessed = [], []
    for name in secrets:
        (guess, variance), truth = published(people, name), people[name].to_numpy()
        weights, means, noise = [], [], []
        for found, used in answers:
            for mean, rows in means_in(found, name, people, used):
                error = truth[rows].std() / np.sqrt(rows.sum())
                weights.append(rows / rows.sum())
                means.append(mean)
                noise.append(blur(found) * error**2 + rounding(found, error))
        estimate = updated(guess, variance, weights, means, noise)
        ours.append((estimate - truth)[targets] / np.sqrt(variance))
        guessed.append((guess - truth)[targets] / np.sqrt(variance))
    return np.linalg.norm(ours) / np.linalg.norm(guessed)


def pca(*more, **flags):
    return {"job": "pca", "columns": [*SECRETS, *more], **flags}


def rows_of(where, people):
    return people.eval(where, engine="python").to_numpy()


def error_from_filters(folder, job, filters, targets, **how):
    """A `pca` tries for many columns of each target, and a description for some in many wards."""
    if job == "pca":
        people, secrets, flags = patients(), SECRETS, pca()
    else:
        people, secrets = patients(wards=8), ["cost", *SECRETS[2:7]]
        flags = describe(*secrets, by="ward", bins=0)
    analyses = {f"a{k}": flags | {"where": where} for k, where in enumerate(filters)}
    found = ask(Sites(folder, shared_out(people)), analyses, **how)
    answers = [(one, rows_of(analyses[name]["where"], people)) for name, one in found.items()]
    return error_from_means(people, rows_of(targets, people), answers, secrets)


def judge(share, *, control):
    """`share` is the method's error over the guess's."""
    print(f"{share:.3f} of the guess's error")
    assert share < 0.01 if control else share > NO_BETTER
