"""The sealed check against plain arithmetic on the pooled rows, and all that it opens."""

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy.linalg import block_diag

from peer.stats.disclosure import check
from peer.stats.disclosure.check import Check
from tests.support.statistics import unevenly
from tests.support.studies import Sites, describe, glm, verdicts
from tests.support.tables import schema_of
from tests.support.views import Views

STEPS = {"exact": 0.06, "rough": 0.5}


def patients(rng, rows):
    frame = pd.DataFrame(
        {
            "visit": np.arange(rows),
            "age": rng.integers(18, 90, rows),
            "dose": rng.lognormal(0, 0.5, rows),
            "sex": rng.choice(["f", "m"], rows),
            "ward": rng.choice(["a", "b", "c"], rows),
            "cost": rng.normal(3000, 500, rows),
            "stay": rng.normal(10, 2, rows),
        }
    )
    frame.loc[rng.choice(rows, 2), "dose"] = np.nan
    return frame


def random_analysis(rng, rows):
    low, high = rng.choice([0, 0, 1, 2, 30]), rows - rng.choice([0, 0, 1, 3])
    about, where = str(rng.choice(["cost", "stay"])), f"visit >= {low} and visit < {high}"
    if rng.random() < 0.25:
        return describe(about, by=str(rng.choice(["sex", "ward"])), bins=0, where=where)
    terms = rng.choice(["age", "dose", "sex", "ward", "I(age * age)"], rng.integers(1, 4), False)
    return glm(f"{about} ~ {' + '.join(terms)}", where=where)


class PlainBooks:
    """As the manual has it, with a matrix for each column."""

    def __init__(self, frame, people):
        self.frame, self.books, self.sums = frame, {}, pd.get_dummies(people).to_numpy(float).T

    def exposures(self, pages):
        a = self.sums @ np.hstack([x for x, _ in pages])
        blur = block_diag(*(x.T @ x * step**2 / 12 for x, step in pages))
        return np.einsum("ij,ji->i", a, np.linalg.pinv(a.T @ a + blur, 1e-12) @ a.T)

    def judge(self, name, analysis):
        """The verdict, and the answer that a held one is too near."""
        if counts := analysis["job"] == "describe":
            about, terms = analysis["columns"][0], f"0 + {analysis['by']}"
        else:
            about, terms = analysis["formula"].split(" ~ ")
        x = patsy.dmatrix(terms, self.frame.query(analysis["where"]), return_type="dataframe")
        x = (x / x.abs().max()).reindex(self.frame.index, fill_value=0).to_numpy()
        book = self.books.setdefault(about, {})
        groups = self.books.setdefault((about, "cells"), [])
        for state, step in STEPS.items():
            page = x, 0 if (exact_groups := counts and state == "exact") else step
            if exact_groups and (
                np.count_nonzero(self.sums @ x, axis=0).min() < 30
                or self.exposures([*groups, page]).max() > 1 / 4.5
            ):
                continue
            if self.exposures([*book.values(), page]).max() <= 0.5:
                book[name] = page
                groups += [page] * exact_groups
                return state, None
        pages = [*book.values()]
        first = min(
            k for k in range(len(book) + 1) if self.exposures([*pages[:k], page]).max() > 0.5
        )
        return "held", [None, *book][first]


@pytest.mark.parametrize(
    ("seed", "rows", "each"),
    [(0, 240, 1), pytest.param(1, 700, 1, marks=pytest.mark.long), (2, 900, 3)],
)
def test_the_verdicts_are_those_of_plain_arithmetic(tmp_path, seed, rows, each):
    """Over several studies. With `each` rows to a person, the dictionary names the people."""
    rng = np.random.default_rng(seed)
    frame = patients(rng, rows).assign(patient=np.arange(rows) // each)
    schema = schema_of(frame.drop(columns="patient"))
    if each > 1:
        schema = {"fields": [*schema["fields"], {"name": "patient"}], "person": "patient"}
    tables = [frame[:3], frame[3:90], frame[90:]]
    sites, plain, seen = Sites(tmp_path, tables, schema), PlainBooks(frame, frame.patient), []
    for study in ("s1", "s2"):
        analyses = {f"a{k}": random_analysis(rng, rows) for k in range(6)}
        found = sites.study(**analyses)
        for name, analysis in analyses.items():
            state, near = plain.judge(f"{name!r} of study {study}", analysis)
            near = near and near.removesuffix(f" of study {study}")
            assert (found[name].verdict.state, found[name].verdict.near) == (state, near)
            seen.append(state)
    assert {*seen} == {"exact", "rough", "held"}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3, 23))
def test_many_more_studies(tmp_path, seed):
    rng = np.random.default_rng(seed)
    frame = patients(rng, rows := int(rng.choice([150, 400, 1500])))
    sites, plain = Sites(tmp_path, unevenly(frame, 5)), PlainBooks(frame, frame.visit)
    for study in range(3):
        analyses = {f"a{k}": random_analysis(rng, rows) for k in range(8)}
        expected = {name: plain.judge((study, name), a)[0] for name, a in analyses.items()}
        assert verdicts(sites.study(**analyses)) == expected


FRAME = patients(np.random.default_rng(5), 240).fillna(1)
NEAR = {
    "all": glm("cost ~ age + sex"),
    "other": glm("stay ~ age"),
    "most": glm("cost ~ age + sex", where="visit != 1"),
    "again": glm("cost ~ age + sex", where="visit != 1"),
}


def view_of_the_check(folder, patch, frame):
    """What the first peer reads while analyses are judged, and the sizes of what it is sent."""
    views, judge, read = Views(patch), Check.judge, []

    async def watched(check, *given):
        before = len(views.reads[1])
        verdict = await judge(check, *given)
        if check._committee.peer == 1:
            read.extend(views.reads[1][before:])
        return verdict

    patch.setattr(Check, "judge", watched)
    found = Sites(folder, [frame[k::3] for k in range(3)]).study(**NEAR)
    return verdicts(found), read


def test_it_opens_only_its_verdicts(tmp_path, monkeypatch):
    found, read = view_of_the_check(tmp_path, monkeypatch, FRAME)
    assert found == {"all": "exact", "other": "exact", "most": "rough", "again": "held"}
    assert {one.call for one in read} == {"stack", "is_zero"}
    # Every site seals twice a book's width, however many people it has.
    stacks = {(one.given, one.value.height) for one in read if one.call == "stack"}
    assert stacks == {((18,), 54), ((4,), 12), ((2,), 6)}
    tests = [one.value.tolist() for one in read if one.call == "is_zero"]
    assert tests[:6] == [True, True, False, True, False, False]
    # The held one fails in that book, but not alone or beside the first: so the second is named.
    assert tests[6:] == [False, True, True]


def test_that_check_sees_an_exposure_that_is_opened(tmp_path, monkeypatch):
    trial = check.Book.trial

    async def careless(book, new):
        exposed, known = await trial(book, new)
        await book.committee.open_to_all(known.exposures)
        return exposed, known

    monkeypatch.setattr(check.Book, "trial", careless)
    _, read = view_of_the_check(tmp_path, monkeypatch, FRAME)
    assert "open_to_all" in {one.call for one in read}


def test_a_held_analysis_names_the_earlier_one_and_the_cure(tmp_path):
    sites = Sites(tmp_path, unevenly(FRAME))
    sites.study(**{name: NEAR[name] for name in ("all", "most", "other")})
    held = sites.study(again=NEAR["again"])["again"]
    assert held.result is None and held.verdict.near == "'most' of study s1"
    assert "one person's 'cost'" in held.verdict.reason and "same rows" in held.verdict.reason


def test_a_release_lets_one_out_and_does_not_close_the_book(tmp_path):
    sites = Sites(tmp_path, unevenly(FRAME))
    found = sites.study(
        released=["most"], all=NEAR["all"], most=NEAR["most"], sex=glm("cost ~ sex")
    )
    assert verdicts(found) == {"all": "exact", "most": "released", "sex": "exact"}
    later = sites.study(
        men=glm("cost ~ age", where="sex == 'm'"), one=glm("cost ~ sex", where="visit != 9")
    )
    assert verdicts(later) == {"men": "exact", "one": "rough"}


def test_what_would_pass_the_widest_book_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr(check, "WIDEST_BOOK", 7)
    sites = Sites(tmp_path, unevenly(FRAME))
    sites.study(a=NEAR["all"], b=NEAR["all"])
    found = sites.study(c=glm("cost ~ age"), d=NEAR["other"])
    assert verdicts(found) == {"c": "held", "d": "exact"}
    assert "the book of 'cost' would have over 7" in found["c"].verdict.reason


def test_a_model_that_is_wider_than_one_step_of_the_check(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(900, 37))).add_prefix("x").assign(lone=0.0)
    frame["lone"], wide = frame.x1 + 1e-3 * (frame.index == 5), " + ".join(frame.columns[1:-1])
    found = Sites(tmp_path, unevenly(frame)).study(
        a=glm(f"x0 ~ {wide} + lone"), b=glm(f"x0 ~ {wide}")
    )
    assert verdicts(found) == {"a": "held", "b": "exact"}


def test_an_analysis_that_fails_or_is_held_leaves_the_others_to_run(tmp_path):
    found = Sites(tmp_path, unevenly(FRAME)).study(
        few=glm("cost ~ age", where="visit < 3"),
        dependent=glm("cost ~ age + I(2 * age)"),
        separated=glm("I(age > 50) ~ age + sex", "binomial"),
        large=glm("stay ~ age * sex * ward", where="visit < 100"),
        every=glm("stay ~ age", digits="all"),
        fine=glm("stay ~ sex"),
    )
    assert [*verdicts(found).values()] == [*["failed"] * 3, "held", "held", "exact"]
    assert "max_parameters" in found["large"].verdict.reason


@pytest.mark.parametrize("person", [None, "patient"])
def test_the_rules_count_people_where_the_dictionary_names_them(tmp_path, person):
    frame = FRAME.assign(patient=FRAME.visit.where(FRAME.visit >= 10, 0))
    frame["kind"] = np.where(frame.visit < 12, "rare", frame.sex)
    fields = [*schema_of(frame.drop(columns="patient"))["fields"], {"name": "patient"}]
    sites = Sites(
        tmp_path, [frame[:100], frame[100:170], frame[170:]], {"fields": fields, "person": person}
    )
    found = sites.study(
        one=describe("cost", where="visit < 10"),
        levels=describe("kind", where="visit >= 7"),
        heavy=describe("stay", where="visit < 40", bins=0),
    )
    assert verdicts(found) == (
        {"one": "failed", "levels": "exact", "heavy": "held"}
        if person
        else {"one": "rough", "levels": "exact", "heavy": "exact"}
    )
    assert (("kind", "count[rare]") in found["levels"].result.index) == (person is None)


def test_a_filter_counts_in_the_books_of_its_own_columns(tmp_path):
    """Whether the person is in it or not, the verdict is the same, and the count is blurred."""
    for sex in ("f", "m"):
        where = f"not (visit == 7 and sex == '{sex}')"
        sites = Sites(tmp_path / sex, unevenly(FRAME))
        assert verdicts(sites.study(a=glm("cost ~ age", where=where))) == {"a": "rough"}


def test_a_cohort_that_leaves_one_person_out_costs_its_column_no_digits(tmp_path):
    found = Sites(tmp_path, unevenly(FRAME)).study(cohort="visit > 0", a=describe("visit", "ward"))
    assert verdicts(found) == {"a": "exact"}
    assert found["the cohort"].result.rows.to_dict() == {"table": 240, "cohort": 239}
