"""`describe` against pandas, and what it withholds against an integer program."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from peer.errors import InputError, MethodError
from tests.support.statistics import ask, changed, clinic, unevenly


def by_pandas(column, statistic):
    if statistic.startswith("count["):
        label = statistic[6:-1]
        if column.dtype.kind not in "if":
            return (column.astype(str) == label).sum()
        if label[0] in "<>":
            low, high = ("-inf", label[1:]) if label[0] == "<" else (label[2:], "inf")
        else:
            low, high = label.split("..")
        return column.between(float(low), float(high), "left").sum()
    if statistic[0] == "p":
        return column.quantile(int(statistic[1:]) / 100)
    return column.isna().sum() if statistic == "missing" else column.agg(statistic)


def check(frame, peers=3, kept=None, **flags):
    answer = ask("describe", unevenly(frame, peers), **flags)
    found, coarse = answer.value, answer.attrs["summary"].get("counts_rounded_to_5", ())
    rows = frame.query(kept) if kept else frame
    for (*group, name, statistic), value in found.dropna().items():
        members = rows[rows[flags["by"]].astype(str) == group[0]] if group else rows
        expected = by_pandas(members[name], statistic)
        if statistic.startswith("count[") and {name, f"{name} (bins)"} & {*coarse}:
            expected = 5 * round(expected / 5)
        assert value == pytest.approx(expected, rel=1e-12), (name, statistic)
    return found


@pytest.mark.parametrize("peers", [3, pytest.param(8, marks=pytest.mark.slow)])
def test_penguins_match_pandas(data, peers):
    frame = pd.read_csv(data / "tables/penguins.csv")
    found = check(frame, peers, categories=["species", "island"])
    assert found.notna().all() and [*found.index.unique("column")] == [*frame]
    usual = ["count", "missing", "mean", "std", "p5", "p25", "p50", "p75", "p95"]
    mass = found.loc["body_mass_g"]
    assert [*mass.index[:9]] == usual and 5 <= len(mass[9:]) <= 10 and mass[9:].sum() == 342
    assert dict(found.loc["sex"]) == {
        "count": 333,
        "missing": 11,
        "count[female]": 165,
        "count[male]": 168,
    }


def test_groups_and_a_filter():
    frame = changed(clinic(), "dose", [1, 100], np.nan)
    flags = {"by": "sex", "columns": ["dose,ward,smoker"], "bins": 4, "where": "stage > 1"}
    found = check(frame, kept="stage > 1", **flags)
    assert [*found.index.unique("group")] == ["f", "m"]
    assert found.xs("ward", level="column").notna().sum() == 10
    assert found.xs("p50", level="statistic").notna().all()


def test_awkward_numbers():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "time": 1.7e12 + rng.integers(0, 4000, 128),
            "signed": rng.normal(size=128) * 1e-40,
            "constant": 7,
            "none": np.nan,
        }
    )
    found = check(frame)
    assert found.drop("signed", level="column").notna().all() and found["constant", "std"] == 0
    assert dict(found.loc["none"]) == {"count": 0, "missing": 128}


@pytest.mark.parametrize(
    ("rows", "shown"), [(8, []), (9, [50]), (17, [25, 50, 75]), (81, [5, 25, 50, 75, 95])]
)
def test_a_quantile_has_five_rows_on_each_side(rows, shown):
    found = check(clinic()[:rows], columns=["dose"], bins=0).loc["dose"].dropna()
    assert [*found.index] == ["count", "missing", "mean", "std", *(f"p{p}" for p in shown)]


def test_a_rare_level_is_not_named_and_cannot_be_had_by_subtraction():
    frame = changed(clinic(), "ward", [9], "secret")
    found = ask("describe", unevenly(frame), columns=["ward"]).value["ward"]
    assert "secret" not in str(found.index) and np.isnan(found["count[(other)]"])
    assert (found[2:-1] % 5 == 0).all()
    assert (
        found[2:-1] - frame.ward.value_counts().sort_index().drop("secret").array
    ).abs().max() < 3


def test_rare_groups_are_merged_and_left_out_if_they_are_still_too_few():
    frame, flags = changed(clinic(), "ward", [9, 10, 11], "secret"), {"by": "ward", "bins": 0}
    found = ask("describe", unevenly(frame), columns=["dose"], **flags)
    assert [*found.index.unique("group")] == ["east", "north", "west"]
    assert found.attrs["summary"]["rows_used"] == 237 and "left out" in found.attrs["cautions"]
    assert found.value["west", "dose", "mean"] == pytest.approx(
        frame.dose[frame.ward == "west"].mean()
    )

    frame = changed(frame, "ward", [12, 13], "hidden")
    found = ask("describe", unevenly(frame), columns=["dose"], **flags)
    assert found.value["(other)", "dose", "mean"] == pytest.approx(frame.dose[9:14].mean())
    assert "merged as (other)" in found.attrs["cautions"] and "secret" not in str(found.index)


def test_a_mean_that_would_give_a_small_count_is_withheld():
    frame = clinic().assign(flag=clinic().died.where(clinic().ward != "east", 1))
    frame = changed(frame, "flag", frame.index[frame.ward == "east"][:1], 0)
    found = check(frame, columns=["flag"], by="ward").xs("flag", level="column").unstack()
    assert [*found["mean"].isna()] == [True, False, True]  # the total would give a lone one away
    assert found.loc["east"].dropna().index.tolist() == ["count", "missing"]
    assert check(frame, columns=["flag"], by="ward", min_cell=1).xs("mean", level=2).notna().all()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("label", [f"P{k}" for k in range(240)]),
        ("name_last", [f"P{k // 10}" for k in range(240)]),
        ("label", ["P0"] * 9 + [f"P{k}" for k in range(21)] + [None] * 210),
    ],
    ids=range(3),
)
def test_names_and_ids_never_come_out(name, values):
    frames = unevenly(clinic().assign(**{name: values}))
    assert name not in ask("describe", frames).index.get_level_values("column")
    for flags in ({"columns": [name]}, {"by": name}, {"where": f"{name} == 'P0'"}):
        with pytest.raises(InputError, match=f"never variables, so leave out '{name}'"):
            ask("describe", frames, **flags)


def test_a_category_with_too_many_levels_is_only_counted():
    frames = [clinic().assign(label=[f"P{k // 5}" for k in range(240)])[k::3] for k in range(3)]
    found = ask("describe", frames, columns=["label"])
    assert [*found.loc["label"].index] == ["count", "missing"]
    assert "only counted" in found.attrs["cautions"]
    with pytest.raises(MethodError, match="'label' has too many levels"):
        ask("describe", frames, columns=["age"], by="label")


@pytest.mark.parametrize("name", ["Patient ID", "last_name", "patient_no"])
def test_a_draft_takes_such_numbers_for_ids_and_a_dictionary_decides(name):
    frames = unevenly(clinic().assign(**{name: [k // 20 for k in range(240)]}))
    for flags in ({"columns": [name]}, {"by": name}, {"where": f"`{name}` > 3"}):
        with pytest.raises(InputError, match=f"never variables, so leave out '{name}'"):
            ask("describe", frames, **flags)
    declared = {
        "fields": [{"name": name, "type": "integer", "constraints": {"enum": [*range(12)]}}]
    }
    assert ask("describe", frames, dictionary=declared).value[name, "count[3]"] == 20


def pinned_cells(counts, shown, slack):
    """The small cells that have only one value, given the totals and what is `shown`."""
    height, width = counts.shape
    sums = np.vstack([np.kron(np.eye(height), np.ones(width)), np.tile(np.eye(width), height)])
    small, slack = np.isnan(shown).ravel(), slack * (counts > 0).ravel()
    given = {
        "constraints": LinearConstraint(sums, *[sums @ counts.ravel()] * 2),
        "bounds": Bounds(
            np.where(small, 1, np.maximum(shown.ravel() - slack, 5 * (counts > 0).ravel())),
            np.where(small, 4, shown.ravel() + slack),
        ),
    }
    cells = np.eye(counts.size)[small]
    return [c for c in cells if milp(c, **given).fun == pytest.approx(-milp(-c, **given).fun)]


def cross(counts):
    cells = [(f"g{g}", f"c{c}") for (g, c), n in np.ndenumerate(counts) for _ in range(n)]
    frame = pd.DataFrame(cells, columns=["g", "c"]).sample(frac=1, random_state=0)
    found = ask("describe", unevenly(frame), columns=["c"], by="g")
    return found.value.unstack().filter(like="count[").to_numpy(), found.attrs["summary"]


@pytest.mark.parametrize("seed", range(4))
def test_no_small_cell_of_a_cross_table_follows_from_the_rest(seed):
    counts = np.random.default_rng(seed).choice([0, 1, 2, 4, 5, 9, 12, 20, 30, 41], (4, 5))
    counts[0], counts[:, 0] = counts[0] + 5, counts[:, 0] + 5
    (shown, summary), small = cross(counts), (counts > 0) & (counts < 5)
    np.testing.assert_array_equal(shown, np.where(small, np.nan, 5 * np.rint(counts / 5)))
    assert summary["counts_rounded_to_5"] == ["c"] and not pinned_cells(counts, shown, 2)
    assert pinned_cells(counts, np.where(small, np.nan, counts), 0)  # were the others exact


def test_a_table_with_no_small_cell_is_exact():
    counts = np.array([[391, 6, 0], [402, 5, 7]])
    shown, summary = cross(counts)
    assert (shown == counts).all() and "counts_rounded_to_5" not in summary
