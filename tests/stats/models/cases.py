"""Models on public data, as we are asked for them and as R is."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Case(NamedTuple):
    data: str
    job: str
    flags: dict
    r: str  # with the rows as d. It calls one of the functions in ask_r.R
    groups: str | None = None  # the column whose groups stay within a site


def glm(data, formula, family, r, groups=None, **flags):
    return Case(data, "glm", {"formula": formula, "family": family, **flags}, r, groups)


def plain(data, formula, family, link, theirs=None):
    r = f"of_glm(glm({formula}, {theirs or family}('{link}'), d, control = tight))"
    return glm(data, formula, family, r, link=link)


def cox(data, formula, more="", groups=None, **flags):
    r = f"of_cox(coxph({formula}, d, {more} eps = 1e-12, toler.chol = 1e-13))"
    return Case(data, "cox", {"formula": formula, **flags}, r, groups)


def survival(data, formula, *times, **flags):
    r = f"of_curves({formula}, d, c({', '.join(map(str, times))}))"
    return Case(data, "survival", {"formula": formula, "times": [*map(str, times)], **flags}, r)


USE = "use ~ age + I(age^2) + urban + livch"
HERDS = "cbind(incidence, size - incidence) ~ factor(period)"
ABSENCE = "Days ~ Eth + Sex + Age + Lrn"
SPLINE = "ns(age, knots = c(-5, 0, 5))"
CASES = {
    "probit": plain("Contraception", USE, "binomial", "probit"),
    "risk ratios": plain("indo_rct", "outcome ~ rx + gender + risk", "binomial", "log"),
    "risk differences": plain("Contraception", "use ~ urban + age", "binomial", "identity"),
    "rate differences": plain("quine", "Days ~ Eth + Sex + Lrn", "poisson", "identity"),
    "gaussian, log": plain("sleepstudy", "Reaction ~ Days", "gaussian", "log"),
    "gamma": plain("flchain", "kappa ~ age + sex", "gamma", "inverse", "Gamma"),
    "gamma, log": plain("flchain", "kappa ~ age + sex + creatinine", "gamma", "log", "Gamma"),
    "gamma, identity": plain("sleepstudy", "Reaction ~ Days", "gamma", "identity", "Gamma"),
    "grouped": plain("cbpp", HERDS, "binomial", "logit"),
    "shares": glm(
        "cbpp",
        "incidence / size ~ factor(period)",
        "binomial",
        "of_glm(glm(incidence / size ~ factor(period), binomial, d, size, control = tight))",
        weights="size",
    ),
    "negative binomial": glm(
        "quine", ABSENCE, "negative-binomial", f"of_glm(glm.nb({ABSENCE}, d, control = tight))"
    ),
    "weighted": glm(
        "lung",
        "wt.loss ~ age + factor(sex)",
        "gaussian",
        "of_lm(lm(wt.loss ~ age + factor(sex), d, weights = 100 / ph.karno))",
        weights="100 / ph.karno",
    ),
    "robust": glm(
        "quine",
        ABSENCE,
        "poisson",
        f"of_glm(glm({ABSENCE}, poisson, d, control = tight), sandwich)",
        errors="robust",
    ),
    "robust, weighted probit": glm(
        "Contraception",
        "use ~ age + urban",
        "binomial",
        "of_glm(glm(use ~ age + urban, quasibinomial('probit'), d, 1 + district / 7, "
        "control = tight), sandwich, whole = FALSE)",
        link="probit",
        weights="1 + district / 7",
        errors="robust",
    ),
    "clustered": glm(
        "Contraception",
        USE,
        "binomial",
        f"of_glm(glm({USE}, binomial, d, control = tight), function(m) vcovCL(m, d$district))",
        "district",
        errors="cluster:district",
    ),
    "clustered, linear": glm(
        "sleepstudy",
        "Reaction ~ Days",
        "gaussian",
        "of_lm(lm(Reaction ~ Days, d), function(m) vcovCL(m, d$Subject))",
        "Subject",
        errors="cluster:Subject",
    ),
    "after a fit": glm(
        "Contraception",
        f"use ~ urban * livch + {SPLINE}",
        "binomial",
        f"after(glm(use ~ urban * livch + {SPLINE}, binomial, d, control = tight), d)",
        joint_tests=True,
        contrast=["age = 10 vs age = -10", "urban = 'Y', livch = '2' vs urban = 'N'"],
        predict=["age = 30, urban = 'Y', livch = '3+'"],
        risk_difference="urban",
        auc=True,
        calibration=True,
    ),
    "linear mixed": glm(
        "sleepstudy",
        "Reaction ~ Days + (1 | Subject)",
        "gaussian",
        "of_mixed(lmer(Reaction ~ Days + (1 | Subject), d))",
        "Subject",
    ),
    "linear mixed, uneven": glm(
        "Contraception",
        "age ~ urban + livch + I(district > 30) + (1 | district)",
        "gaussian",
        "of_mixed(lmer(age ~ urban + livch + I(district > 30) + (1 | district), d, "
        "weights = 50 + woman %% 70))",
        "district",
        weights="50 + woman %% 70",
    ),
    "linear mixed, with no spread": glm(
        "lung",
        "pat.karno ~ age + ph.karno + I(inst > 10) + (1 | inst)",
        "gaussian",
        "of_mixed(lmer(pat.karno ~ age + ph.karno + I(inst > 10) + (1 | inst), d, weights = age))",
        "inst",
        weights="age",
    ),
    "logistic mixed": glm(
        "Contraception",
        f"{USE} + (1 | district)",
        "binomial",
        f"of_mixed(glmer({USE} + (1 | district), d, binomial, laplace))",
        "district",
    ),
    "logistic mixed, grouped": glm(
        "cbpp",
        f"{HERDS} + (1 | herd)",
        "binomial",
        f"of_mixed(glmer({HERDS} + (1 | herd), d, binomial, laplace))",
        "herd",
    ),
    "cox": cox("lung", "Surv(time, status) ~ age + sex + ph.karno + wt.loss"),
    "cox, strata": cox("lung", "Surv(time, status == 2) ~ age * ph.ecog + strata(sex)"),
    "cox, clustered": cox(
        "lung", "Surv(time, status) ~ age + sex", "cluster = inst,", "inst", errors="cluster:inst"
    ),
    "cox, weighted": cox(
        "lung",
        "Surv(ceiling(time / 30), status) ~ sex + offset(age / 100) + strata(age > 60)",
        "weights = 100 / age,",
        weights="100 / age",
    ),
    "cox, start and stop": cox(
        "heart",
        "Surv(start, stop, event) ~ age + year + surgery + transplant",
        "cluster = id,",
        "id",
        errors="cluster:id",
    ),
    "cox, in weeks": cox(
        "heart",
        "Surv(floor(start / 7), ceiling(stop / 7), event) ~ age + transplant + strata(surgery)",
        "cluster = id,",
        "id",
        errors="cluster:id",
    ),
    "cox, rotterdam": cox(
        "rotterdam",
        "Surv(dtime, death) ~ age + size + nodes + year + hormon",
        "robust = TRUE,",
        errors="robust",
    ),
    "cox, flchain": cox("flchain", "Surv(futime, death) ~ age + sex + kappa + lambda + creatinine"),
    "survival": survival("lung", "Surv(time, status) ~ sex", 0, 100, 365, 730),
    "survival, no groups": survival("lung", "Surv(time / 365.25, status) ~ 1", 0.5, 1, 2),
    "survival, rotterdam": survival("rotterdam", "Surv(rtime, recur) ~ size", 1826.25, 3652.5),
    "survival, flchain": survival("flchain", "Surv(futime, death) ~ sex", 0, 1000, 4000),
}

# R's side of the studies in tests/studies/papers, by the data and the analysis.
PAPERS = {
    ("indo_rct", "primary"): "of_glm(glm(outcome ~ rx, binomial('log'), d))",
    (
        "indo_rct",
        "adjusted",
    ): "of_glm(glm(outcome ~ rx + gender + risk + ns(age, knots = c(40, 55), "
    "Boundary.knots = c(20, 80)), binomial, d), sandwich)",
    ("indo_rct", "subgroups"): "of_glm(glm(outcome ~ rx * (I(age < 45) + gender), binomial, d))",
    (
        "rotterdam",
        "curves",
    ): "of_curves(Surv(dtime / 365.25, death) ~ size, by_size(d), c(0:10, 12))",
    (
        "rotterdam",
        "prognosis",
    ): "of_cox(coxph(Surv(dtime, death) ~ size + hormon + log(nodes + 1) + "
    "ns(age, knots = c(45, 60), Boundary.knots = c(30, 80)), by_size(d)))",
    ("Contraception", "mixed"): "of_mixed(glmer(use ~ urban + livch + age + I(age^2) + "
    "(1 | district), d, binomial, laplace))",
    (
        "Contraception",
        "clustered",
    ): "of_glm(glm(use ~ urban + livch + age + I(age^2), binomial, d), "
    "function(m) vcovCL(m, d$district))",
}


def rows_of(data, name):
    return pd.read_csv(data / "studies" / f"{name}.csv.gz").drop(columns="rownames")


def split(rows, sites, groups=None):
    """Unevenly, with three rows at the first site, or else the fewest that whole groups allow."""
    shares = np.cumsum(np.arange(1, sites) ** 2)
    keys = rows[groups].fillna(-1) if groups else pd.Series(np.arange(len(rows)))
    sizes = keys.value_counts(sort=False)
    if groups:
        sizes = sizes.iloc[np.argsort(abs(sizes.to_numpy() - 3), kind="stable")]
    few = 1 if groups else 3
    ends = few + np.arange(1, sites) + shares * (len(sizes) - few - sites + 1) // shares[-1]
    site = pd.Series(np.searchsorted([few, *ends], np.arange(len(sizes)), "right"), sizes.index)
    return [own for _, own in rows.groupby(keys.map(site).to_numpy())]
