"""`peer.Network`, and the jobs that take data frames. All on real processes."""

import asyncio
from datetime import UTC, date, datetime
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pytest

import peer
from peer.api.data_frames import as_files
from tests.support.cells import cells
from tests.support.tables import FIT, patients, pooled_fit
from tests.tables.test_questions import CODE


def test_a_local_network_and_a_connection_to_it_from_a_notebook(tmp_path):
    (code := tmp_path / "ours.py").write_text(CODE)
    frames = [patients(k) for k in range(4)]
    frames[0].to_excel(book := tmp_path / "first.xlsx")
    frames[1]["note"] = [1, "x", 2] * 8
    frames[2]["dose"] = 1.5

    others = psutil.Process().children(recursive=True)

    async def cell(network):
        return network.lstsq("days", "weight", drop_missing=True, without=2)

    with pytest.warns(UserWarning, match=r"^left out 'note'.* table 2, row 2, column 'note'"):
        local = peer.Network.local([book, *frames[1:]], jobs=f"{code}:mean")
    with local:
        folder = local._local.home.path
        for network in (local, peer.Network.connect(folder)):
            fit = network.lstsq(**FIT)
            assert list(fit.index) == ["age", "smoker", "intercept"]
            assert fit["value"].to_numpy() == pytest.approx(pooled_fit(frames, **FIT), rel=1e-9)
        assert fit.attrs["report"]["members"] == [1, 2, 3, 4] == list(network.members().index)
        assert network.tables().query("column == 'dose'").peer.tolist() == [3]
        with pytest.raises(peer.InputError, match="table 2, row 2, column 'note': 'x' is not a"):
            local.describe("note")
        expected = pooled_fit([frames[0], *frames[2:]], "days", ["weight"])
        assert asyncio.run(cell(network))["value"].to_numpy() == pytest.approx(expected)
        assert network.custom("mean", "age").value["4/1"] == pytest.approx(
            pd.concat(frames).age.mean()
        )
        with pytest.raises(peer.InputError, match="no column 'height'"):
            network.lstsq("days", "height")
        with pytest.raises(peer.InputError, match="--ridg is not a known setting"):
            network.lstsq(**FIT, ridg=1)
    assert not folder.exists() and psutil.Process().children(recursive=True) == others
    with pytest.raises(peer.JobError, match="closed"):
        local.tables()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([patients(0)] * 2, "needs 3 of them or more"),
        (patients(0), "a list of tables"),
        ([patients(0), np.ones((2, 2)), patients(0)], "^table 2 is a ndarray"),
        ([patients(0)[:0]] * 3, "^table 1 needs some rows"),
    ],
)
def test_bad_tables(tables, message):
    with pytest.raises(peer.InputError, match=message):
        peer.Network.local(tables)


def handed_over(frame):
    with as_files({"table": frame}) as (path,):
        return cells(path)


def objects(*values):
    return pd.Series(values, dtype=object)


CODES = [39732311000001104, 39732311000001105, None]
NOON = datetime(2021, 6, 15, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("given", "kind", "expected"),
    [
        (pd.Series([1, 2, 3]).astype("category"), [*"123"], [*"123"]),
        (pd.Series([1, 2, 3, None]).astype("category"), [*"123"], [*"123", None]),
        (pd.Categorical([1, 3], [3, 2, 1]), [*"321"], [*"13"]),
        (pd.cut([1, 12], [0, 5, 20]), ["(0, 5]", "(5, 20]"], ["(0, 5]", "(5, 20]"]),
        (pd.array(CODES, "Int64"), "int64", CODES),
        (objects(*CODES[:2], np.nan), "int64", CODES),
        (objects(Decimal(CODES[1]), pd.NA), "int64", CODES[1:]),
        (objects(True, np.False_, None), "bool", [True, False, None]),
        (objects(1, "x", 2.0, np.array([1, 2])), "string", ["1", "x", "2", "<list>"]),
        (np.float32([0.2, np.nan]), "double", [0.2, None]),
        (objects(date(2021, 6, 15), pd.NaT), "date32[day]", [date(2021, 6, 15), None]),
        (objects(NOON, datetime(2021, 6, 15)), "string", [str(NOON), "2021-06-15"]),
        (objects(pd.Timedelta(hours=36), np.timedelta64(6, "h")), "double", [1.5, 0.25]),
        (
            pd.DatetimeIndex([NOON]).as_unit("us").tz_convert("America/New_York"),
            "timestamp[us, tz=America/New_York]",
            [NOON],
        ),
        (pd.PeriodIndex(["2021-01", None], freq="M"), "string", ["2021-01", None]),
        (pd.arrays.SparseArray([0, 1.5, np.nan]), "double", [0, 1.5, None]),
        (np.array([1 + 2j]), "string", ["(1+2j)"]),
        (np.longdouble([1.5]), "double", [1.5]),
    ],
)
def test_a_frames_types(given, kind, expected):
    assert handed_over(pd.DataFrame({"c": given})) == {"c": (kind, expected)}


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.Index([1, "a"]), {"": ["1", "a"]}),
        (pd.RangeIndex(2, name=7), {"7": [0, 1]}),
        (pd.Index([5, 5], name="x"), {"": [5, 5]}),
        (
            pd.MultiIndex.from_tuples([(1, 2), ("a", 3)], names=[*"ab"]),
            {"a": ["1", "a"], "b": [2, 3]},
        ),
    ],
)
def test_a_frames_index_comes_first(index, expected):
    found = handed_over(pd.DataFrame({"x": [1, 2]}, index))
    assert [(name, got[1]) for name, got in found.items()] == [*expected.items(), ("x", [1, 2])]


@pytest.mark.slow
def test_the_jobs_beside_solve():
    frame = patients(0)
    with pytest.warns(UserWarning, match="dropped 1 of 24 rows"):
        fit = peer.lstsq(frame, "days", ["age", "weight"], drop_missing=True, peers=3)
    assert fit.value.to_numpy() == pytest.approx(pooled_fit([frame], "days", ["age", "weight"]))
    with pytest.raises(peer.InputError, match=r"^table, row 1, column 'ward'"):
        peer.lstsq(frame, "days")

    graph = nx.karate_club_graph()
    scores = peer.trust(nx.to_pandas_edgelist(graph), undirected=True, peers=3, damping=0.7)
    expected = nx.pagerank(graph, 0.7, tol=1e-14, max_iter=1000)
    assert scores.value.rename(int).to_dict() == pytest.approx(expected, abs=1e-9)

    rows = [
        (f"u{u}", f"i{i}", 1.0 + 4 * (i % 2)) for u in range(30) for i in range(4) if u or i < 2
    ]
    ratings = pd.DataFrame(rows, columns=["user", "item", "rating"])
    best = peer.recommend(ratings, top=1, peers=3)
    asked = peer.recommend(
        ratings, predict=pd.DataFrame({"user": "u0", "item": ["i2", "i3"]}), peers=3
    )
    assert list(best.index) == [("u0", "i3")]
    assert asked.prediction["u0", "i2"] < 2 and asked.prediction["u0", "i3"] > 4


@pytest.mark.slow
def test_thirty_members():
    frames = [patients(k) for k in range(30)]
    with peer.Network.local(frames) as network:
        assert network.lstsq(**FIT).value.to_numpy() == pytest.approx(pooled_fit(frames, **FIT))


@pytest.mark.long
def test_two_hundred_questions_leave_the_daemons_as_they_were():
    frames, held = [patients(k, 5000) for k in range(3)], {}
    with peer.Network.local(frames) as network:
        daemons = psutil.Process(network._local.launcher.process.pid).children()
        for asked in range(1, 201):
            fit = network.lstsq(**FIT)
            if asked in (50, 200):
                held[asked] = np.array([(d.memory_info().rss, d.num_fds()) for d in daemons])
    assert fit.value.to_numpy() == pytest.approx(pooled_fit(frames, **FIT)) and len(daemons) == 4
    # A table's numbers alone, kept from each question, would add 18 MB.
    assert (held[200] - held[50] <= [6e6, 4]).all()
