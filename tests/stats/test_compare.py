"""`describe --compare` against R and SciPy, and that it gives back nothing that is withheld."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import peer
from peer.errors import InputError
from peer.stats.describe.description import Describe
from peer.stats.describe.lines import Lines
from peer.stats.describe.numbers import Numbers
from peer.store.results import Result
from peer.studies.answering import Answering
from tests.support import studies
from tests.support.statistics import answer_of, ask, changed, clinic, unevenly
from tests.support.studies import Sites, describe
from tests.support.tables import schema_of

# p from R's oneway.test(var.equal = TRUE) and chisq.test. The SMD is tableone's formula, by R's
# var, cov.wt and mahalanobis.
IN_R = {
    "rx": {
        "age": (0.149132612, 0.1177309063),
        "risk": (0.2464198718, 0.09461199891),
        "gender": (0.4516219311, 0.06954629675),
        "outcome": (0.006780611923, 0.2327216536),
        "type": (0.6288421921, 0.1076566064),
    },
    "type": {
        "age": (0.0002156904542, 0.2946352169),
        "gender": (8.347124092e-13, 0.4918475331),
        "outcome": (0.3494171215, 0.1154025057),
    },
}
TESTS = ["p_value", "smd"]


@pytest.fixture(scope="module")
def trial(data):
    rows = pd.read_csv(data / "studies/indo_rct.csv.gz")
    return rows[["rx", "site", *IN_R["rx"]]]


@pytest.fixture
def in_study(tmp_path_factory, monkeypatch):
    """Under a real network's rules, with the same blur each time."""
    monkeypatch.setattr(studies, "Answering", partial(Answering, seed=bytes(32)))

    def answer(frame, by="g", compare=True):
        asked = describe(*frame.columns.drop(by), by=by, bins=0, compare=compare)
        sites = Sites(tmp_path_factory.mktemp("books"), unevenly(frame))
        return sites.study(table=asked)["table"]

    return answer


def compare(frame, by="g", **flags):
    levels = [*frame.select_dtypes(exclude=["number", "bool"])]
    flags = {"bins": 0, "categories": levels} | flags
    return ask("describe", unevenly(frame), by=by, compare=True, **flags)


def total(answer, column):
    return answer.value.xs(("(all)", column), level=["group", "column"])


def crossed(counts):
    cells = [(f"g{g}", f"c{c}") for (g, c), n in np.ndenumerate(counts) for _ in range(n)]
    return pd.DataFrame(cells, columns=["g", "c"]).sample(frac=1, random_state=0)


def as_result(answer):
    headings, summary = [*answer.index.names, "value"], answer.attrs["summary"]
    return Result([*answer.index], answer.to_numpy(), headings=headings, summary=summary)


def laid_out(answer):
    layout = Describe.layout(as_result(answer))
    assert {len(row) for row in layout.rows} == {len(layout.header)}
    rows = zip(layout.rows, layout.indented, strict=True)
    return layout, [" " * indented + "|".join(row).rstrip("|") for row, indented in rows]


@pytest.mark.parametrize("by", IN_R)
def test_a_trial_matches_r_and_pandas(trial, by):
    found = compare(trial[[by, *IN_R[by]]], by)
    for name, expected in IN_R[by].items():
        np.testing.assert_allclose(total(found, name)[TESTS], expected, rtol=1e-6)
    age = trial.age.describe([0.05, 0.25, 0.5, 0.75, 0.95]).drop(["min", "max"])
    np.testing.assert_allclose(total(found, "age").drop(["missing", *TESTS]), age, rtol=1e-9)
    shares = pd.crosstab(trial[by], trial.gender, normalize="index", margins=True)
    for level, own in shares.items():
        percents = found.value.xs(f"percent[{level}]", level="statistic")
        np.testing.assert_allclose(percents, 100 * own, rtol=1e-9)
    assert {*found.xs("smd", level="statistic").index.unique("group")} == {"(all)"}


def test_missing_values_are_in_no_percentage_or_test():
    frame = clinic()[["ward", "dose", "sex"]]
    frame = changed(changed(frame, "dose", range(9, 30), np.nan), "sex", range(20, 50), None)
    found = compare(frame, "ward", bins=4)
    dose, sex = total(found, "dose"), total(found, "sex")
    doses = [own.dropna() for _, own in frame.groupby("ward").dose]
    assert dose["p_value"] == pytest.approx(stats.f_oneway(*doses).pvalue)
    assert dose[["missing", "std"]].tolist() == pytest.approx([21, frame.dose.std()])
    assert dose.filter(like="count[").size and not dose.filter(like="percent").size
    table = pd.crosstab(frame.ward, frame.sex)
    assert sex["p_value"] == pytest.approx(stats.chi2_contingency(table).pvalue)
    assert sex["percent[f]"] == pytest.approx(100 * table.f.sum() / 210)


def test_the_layout_is_a_journals(trial):
    frame = changed(trial[["rx", "age", "gender", "site"]], "age", [4, 9], np.nan)
    layout, rows = laid_out(found := compare(frame, "rx"))
    assert layout.header[1:] == ["0_placebo", "1_indomethacin", "Total", "p", "SMD"]
    assert rows == [
        "n|307|295|602",
        "age, mean (SD)|46.0 (13.1)|44.6 (13.5)|45.3 (13.3)|0.18|0.110",
        " median [p25, p75]|46.0 [36.0, 55.0]|44.0 [33.0, 54.0]|45.0 [35.0, 54.2]",
        " missing, n|0|2|2",
        "gender, n (%)||||0.45|0.070",
        " 1_female|247 (80.5)|229 (77.6)|476 (79.1)",
        " 2_male|60 (19.5)|66 (22.4)|126 (20.9)",
        "site, n (%)||||—|—",
        " 1_UM|≈85 (27.7)|≈75 (25.4)|≈160 (26.6)",
        " 2_IU|≈205 (66.8)|≈205 (69.5)|≈410 (68.1)",
        " 3_UK|≈10 (3.3)|≈10 (3.4)|≈20 (3.3)",
        " (other)|—|—|—",
    ]
    assert all(word in " ".join(layout.notes) for word in ("variance", "chi-squared", "—", "≈"))
    assert not Describe.charts(as_result(found))
    plain = ask("describe", unevenly(frame[["rx", "gender"]]), by="rx")
    assert Describe.layout(as_result(plain)) is None


def test_columns_with_nothing_to_compare():
    frame = pd.DataFrame({"g": ["a", "b"] * 20, "same": 7.1, "level": "x", "none": np.nan})
    frame = frame.assign(step=[1.0, 2.0] * 20, half=np.where(frame.g == "a", frame.index, np.nan))
    found = compare(frame)
    tests = found.value.unstack().loc["(all)", TESTS]
    assert tests.p_value.isna().all() and dict(tests.smd.dropna()) == {"same": 0, "level": 0}
    assert total(found, "same")["std"] == 0
    assert total(found, "half")[["count", "mean", "p50"]].tolist() == [20, 19, 19]
    assert "none, n|0|0|0" in laid_out(found)[1]
    alone = compare(frame[["g", "half"]], where="g == 'a'")
    assert total(alone, "half")[TESTS].isna().all()


def test_a_level_is_not_taken_for_the_total():
    names = {"g0": "(all)", "g1": "((all))", "g2": "total"}
    found = compare(crossed([[5, 6], [7, 8], [9, 10]]).replace(names))
    counts = found.value.xs(("c", "count"), level=["column", "statistic"])
    assert dict(counts) == {"(((all)))": 11, "((all))": 15, "total": 19, "(all)": 45}
    assert "'(all)' is called '(((all)))'" in found.attrs["cautions"]
    assert laid_out(found)[0].header[-3] == "(all)"


@pytest.mark.parametrize(
    ("flags", "error"),
    [({"by": None}, "Add --by"), ({"epsilon": 1.0}, "cannot go with --epsilon")],
)
def test_it_needs_groups_and_no_noise(flags, error):
    with pytest.raises(InputError, match=error):
        compare(crossed([[9, 9], [9, 9]]), **flags)


@pytest.mark.parametrize("control", [False, True], ids=["defaults", "control"])
@pytest.mark.parametrize(
    "tables",
    [
        ([[201, 151, 1], [179, 169, 3]], [[199, 151, 3], [181, 169, 1]]),
        ([[41, 31, 1], [29, 41, 20]], [[39, 30, 4], [31, 40, 19]]),
    ],
    ids=["a rare level", "a small cell"],
)
def test_tables_that_differ_only_in_what_is_hidden_have_one_answer(tables, control):
    one, other = (compare(crossed(counts), min_cell=1 if control else 5) for counts in tables)
    added = one.index.map(lambda id_: id_[0] == "(all)" or id_[2].startswith("percent"))
    assert one[added].equals(other[added]) != control


def test_a_test_from_rounded_counts_is_given_only_if_it_is_near():
    counts = np.array([[202, 148, 0], [173, 177, 3]])
    found = compare(crossed(counts))
    p_value, near = total(found, "c")["p_value"], stats.chi2_contingency(counts[:, :2]).statistic
    assert abs(stats.norm.isf(p_value / 2) - near**0.5) < 0.5 and p_value == round(p_value, 3)
    assert "approximate" in found.attrs["cautions"] and "|≈0.0" in laid_out(found)[1][1]
    for counts in ([[22, 8, 1], [13, 17, 3]], [[200, 150, 1], [170, 170, 90]], [[99, 1], [99, 2]]):
        found = compare(crossed(counts))
        assert total(found, "c")[TESTS].isna().all() and "no p value" in found.attrs["cautions"]
        assert total(found, "c")["percent[c0]"] > 0


@pytest.mark.parametrize("control", [False, True], ids=["defaults", "control"])
def test_the_total_gives_no_withheld_mean(control):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": ["a", "b", "c"] * 30, "x": rng.normal(size=90)})
    frame = changed(frame, "x", range(6, 90, 3), np.nan)
    found = total(compare(frame, min_cell=1 if control else 5), "x")
    assert (found.notna() if control else found.isna()).drop(["p5", "p95"]).all()


def test_a_study_has_a_papers_digits_and_the_groups_figures_are_as_without(trial, in_study):
    frame = trial[["rx", "age", "gender"]]
    found, plain = (in_study(frame, "rx", compare) for compare in (True, False))
    assert found.verdict.state == "exact"
    assert found.result.loc[plain.result.index].equals(plain.result)
    age, gender = total(found.result, "age"), total(found.result, "gender")
    assert gender[["percent[2_male]", *TESTS]].tolist() == [20.9, 0.45, 0.07]
    assert age[["p25", "p50", "p75"]].tolist() == pytest.approx([35, 45, 54], abs=0.011)
    expected = {"mean": frame.age.mean(), "std": frame.age.std()}
    expected |= dict(zip(TESTS, IN_R["rx"]["age"], strict=True))
    for (name, value), places in zip(expected.items(), (2, 2, 2, 3), strict=True):
        assert age[name] == round(age[name], places) == pytest.approx(value, abs=10 / 10**places)


def test_no_total_or_test_rests_on_a_count_that_may_be_far_out(in_study):
    x = np.random.default_rng(0).normal(size=70) + np.repeat([9, 0], [10, 60])
    frame = pd.DataFrame({"g": np.repeat(["a", "b"], [10, 60]), "x": x})
    found = total(in_study(changed(frame, "x", range(6, 10), np.nan)).result, "x")
    assert found[["mean", "std", "p_value"]].isna().all() and found["smd"] > 5


def test_someone_in_every_group_counts_once_for_the_totals_quantiles(tmp_path):
    frame = pd.DataFrame({"g": ["a", "b"] * 45, "x": np.random.default_rng(0).normal(size=90)})
    frame["patient"] = [f"P{k // 2}" for k in range(90)]
    fields = [*schema_of(frame[["g", "x"]])["fields"], {"name": "patient", "type": "string"}]
    parts = [frame[start : start + 30] for start in (0, 30, 60)]
    sites = Sites(tmp_path, parts, {"fields": fields, "person": "patient"})
    found = total(sites.study(t=describe("x", by="g", bins=0, compare=True))["t"].result, "x")
    assert np.isnan(found["p5"]) and not np.isnan(found["p25"])  # 90 people would have both


def spaced(rows):
    """The lower quartile lies between 0 and 1,000, by a fraction that tells of the rows."""
    low = (rows - 1) // 4 + 1
    x = np.r_[np.zeros(low), np.arange(1000, 1000 + rows - low), np.full(84 - rows, np.nan)]
    return pd.DataFrame({"g": ["a", "b"] * 42, "x": x})


@pytest.mark.parametrize("control", [False, True], ids=["defaults", "control"])
def test_the_totals_quantiles_give_no_rounded_count(in_study, monkeypatch, control):
    if control:
        monkeypatch.setattr(Lines, "is_exact", lambda *_: True)
    one, other = (total(in_study(spaced(rows)).result, "x") for rows in (82, 83))
    assert np.isnan(one["missing"]) and one["count"] == other["count"]
    assert (one["p25"], other["p25"]) == ((250, 500) if control else (0, 0))


@pytest.mark.parametrize("control", [False, True], ids=["defaults", "control"])
def test_rough_ranks_are_not_blurred_a_second_time(in_study, monkeypatch, control):
    if control:
        monkeypatch.setattr(Numbers, "has_total", lambda *_: True)
    found = in_study(clinic()[["sex", "dose"]][:50], "sex")
    dose = total(found.result, "dose")
    assert found.verdict.state == "rough" and dose[["mean", "std", *TESTS]].notna().all()
    assert np.isnan(dose["p50"]) != control
    assert laid_out(found.result)[1][0].count("≈") == 3


def test_the_command_has_the_flag(tmp_path):
    crossed([[20, 10], [12, 18]]).to_csv(file := tmp_path / "t.csv", index=False)
    found = answer_of(["describe", str(file), "--peers", "3", "--by", "g", "--compare"])
    expected = stats.chi2_contingency([[20, 10], [12, 18]]).pvalue
    assert total(found, "c")["p_value"] == pytest.approx(expected)


@pytest.mark.slow
def test_from_python():
    frame = clinic()[["sex", "age"]]
    with peer.Network.local(unevenly(frame)) as network:
        found = network.describe("age", by="sex", compare=True)
    expected = stats.ttest_ind(*(own for _, own in frame.groupby("sex").age)).pvalue
    assert total(found, "age")["p_value"] == pytest.approx(expected)
