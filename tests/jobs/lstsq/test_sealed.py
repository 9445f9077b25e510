"""Sealed least squares, against NIST's certified values, NumPy and scikit-learn."""

import json
import re

import numpy as np
import pytest
import scipy.sparse
import trio
from sklearn.linear_model import Ridge

from peer.errors import InputError, MethodError
from peer.jobs.lstsq.inputs import LeastSquaresInput
from peer.jobs.lstsq.job import JOB
from peer.jobs.lstsq.matrix_rows import Regression
from peer.jobs.lstsq.table_rows import TableRegression
from peer.local.memory_network import run_in_memory
from peer.local.plan import Plan
from peer.methods.column_tests import rough_sizes
from peer.net.settings import Settings
from tests.support.commands import run
from tests.support.filtering import parse_csv
from tests.support.networks import outcomes_of, regression_plan, run_plan, table_plan
from tests.support.problems import R, Y

DEGREES = {"Norris": 1, "Pontius": 2, "Wampler2": 5, "Wampler5": 5, "Filip": 10, "Longley": None}


def nist(data, name):
    """The columns, with the constant first, the target, and the certified coefficients."""
    text = (data / "tables/nist" / f"{name}.dat").read_text()
    certified = [float(value) for value in re.findall(r"^ +B\d+ +(\S+)", text, re.MULTILINE)]
    table = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:])
    y, x = table[:, :1], table[:, 1:]
    columns = x ** np.arange(DEGREES[name] + 1) if DEGREES[name] else np.c_[y * 0 + 1, x]
    return columns, y, np.c_[certified]


@pytest.mark.parametrize("peers", [3, 4, 8])
@pytest.mark.parametrize("name", DEGREES)
def test_nists_certified_digits(data, name, peers):
    columns, y, certified = nist(data, name)
    x, facts = run_plan(regression_plan(columns, y, peers))
    assert facts["method"] == "sealed" and facts["sealed_threshold"] == (3 if peers > 4 else 2)
    assert np.abs(x / certified - 1).max() < (1e-7 if name == "Filip" else 1e-12)


@pytest.mark.parametrize("peers", [3, 4, 8])
@pytest.mark.slow
def test_unix_times_as_a_column(cases, tmp_path, peers):
    words = (cases / "timestamps.csv", "--target", "y", "--intercept", "--peers", peers)
    done = run("peer", "run", "lstsq", *words, "--report", tmp_path / "r.json")
    found = dict(parse_csv(done.stdout, "id", "value"))
    assert found == pytest.approx({"t": 0.5041958, "intercept": -8.57132847e8}, rel=1e-7)
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["method"] == "sealed"
    assert f"with a threshold of {3 if peers > 4 else 2}" in done.stderr
    assert "warning" not in done.stderr


@pytest.mark.parametrize("size", [1e-130, 1, 1e130])
@pytest.mark.parametrize("ridge", [0, 1e-3, 1e9])
def test_any_scale_and_ridge(size, ridge):
    scales = np.array([1e-6, 1, 1e3, 1e6])
    x, facts = run_plan(regression_plan(R * scales, Y * size, 5, ridge=ridge))
    stacked = np.vstack([R, np.diag(ridge**0.5 / scales)]), np.vstack([Y, 0 * Y[:4]])
    lengths = np.linalg.norm(stacked[0], axis=0)
    expected = np.linalg.lstsq(stacked[0] / lengths, stacked[1])[0] / (lengths * scales)[:, None]
    assert facts["method"] == "sealed"
    assert np.abs((x / size - expected) * (lengths * scales)[:, None]).max() < 1e-13


@pytest.mark.parametrize("condition", [1e3, 1e7, 1e10, 1e12, 1e13, 1e14, 1e15, 1e17])
def test_an_ill_conditioned_fit_is_right_or_refused(condition):
    """Small integers, so that the right answer is known exactly."""
    numbers = np.random.default_rng(1).integers(-3, 4, (30, 3)).astype(float)
    step = 2.0 ** -round(np.log2(condition))
    matrix = np.c_[numbers[:, :2], numbers[:, 0] + numbers[:, 2] * step]
    try:
        x, _ = run_plan(regression_plan(matrix, numbers[:, 1:2] + numbers[:, 2:] * step))
    except MethodError as refusal:
        assert condition > 1e12 and "column 1 and column 3, some" in str(refusal)
    else:
        assert np.abs(x[:, 0] - [-1, 1, 1]).max() < 1e-9


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        (R[:, 0] * 2.54, "among the column 'a' and the column 'e', some"),
        (R[:, 1] - R[:, 3] / 1000, "among the column 'b', the column 'd' and the column 'e', some"),
        (np.zeros(30), "the column 'e' is all zero"),
    ],
)
def test_dependent_columns_are_named(extra, named):
    with pytest.raises(MethodError, match=named):
        run_plan(table_plan(np.c_[R, extra], Y))
    x, _ = run_plan(table_plan(np.c_[R, extra], Y, ridge=1e-3))
    expected = Ridge(1e-3, fit_intercept=False).fit(np.c_[R, extra], Y).coef_.T
    assert np.abs(x - expected).max() < 1e-9


def test_fewer_rows_than_columns_are_refused():
    with pytest.raises(MethodError, match="singular"):
        run_plan(regression_plan(R[:3], Y[:3], 3))


def test_sizes_are_powers_of_sixteen_whoever_has_the_largest():
    largest = {1: [0, 1, 0.9, 1e140, 1e-140, 0], 2: [0, 15.9, 0, 1, 0, 16], 3: [0] * 6}
    topology = {1: (2, 3), 2: (1, 3), 3: (1, 2)}

    async def work(peer, node):
        return await rough_sizes(node.committee, np.array(largest[peer], float))

    for found in trio.run(run_in_memory, topology, Settings(), work).values():
        assert np.log2(found).tolist() == [0, 4, 0, 468, -464, 8]


def test_in_a_table_all_get_every_coefficient_and_in_a_matrix_their_own():
    matrix = np.kron(np.eye(3), R[:10, :2])
    expected = np.linalg.lstsq(matrix, Y)[0]
    for outcome in outcomes_of(table_plan(matrix, Y, 3)).values():
        assert outcome.result.values == pytest.approx(expected)
    for peer, outcome in outcomes_of(regression_plan(matrix, Y, 3)).items():
        assert outcome.result.values == pytest.approx(expected[2 * peer - 2 : 2 * peer])


@pytest.mark.parametrize("header", ["2019,2020,2021,y", "1,2,3,y"])
def test_a_table_with_numbers_for_headings_is_still_a_table(tmp_path, header):
    table = np.c_[np.kron(np.eye(3), R[:10, :1]), Y[:, 0]]
    np.savetxt(tmp_path / "t.csv", table, delimiter=",", header=header, comments="")
    problem = LeastSquaresInput(tmp_path / "t.csv", target="y").read(print)
    for peer, part in problem.split(3).items():
        stored = JOB.load(peer, part.arrays())
        assert stored.is_table and stored.names == header.split(",")[:3]


@pytest.mark.parametrize("names", ["1234", "abcd"])
def test_an_input_that_does_not_say_its_kind_is_told_by_its_names(names):
    arrays = regression_plan(R[:, :4], Y).parts[1].arrays() | {"names": np.array(list(names))}
    del arrays["is_table"]
    assert JOB.load(1, arrays).is_table == names.isalpha()


@pytest.mark.parametrize("sizes", [(1, 1e-180), (1e-165, 1), (1e-145, 1e140)])
def test_a_column_too_small_to_scale_is_refused(sizes):
    with pytest.raises(MethodError, match=r"below 1e-140 in size.*Rescale"):
        run_plan(table_plan(R * sizes[0], Y / np.abs(Y).max() * sizes[1]))


@pytest.mark.parametrize(
    ("peers", "settings", "reason"),
    [
        (2, {}, "three processes"),
        (3, {"scheme": "mask"}, "--scheme shamir, not mask"),
        (3, {"verify": True}, "--verify"),
        (3, {"rounds": 9}, "--rounds"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "sealed"])
def test_where_it_cannot_run_cgls_does_only_by_name(peers, settings, reason, method):
    with pytest.raises(InputError, match=f"cannot run: .*{reason}.*--method cgls"):
        regression_plan(R, Y, peers, method=method, **settings)
    x, _ = run_plan(regression_plan(R[:, :2], Y[:, :1], peers, method="cgls", **settings))
    assert x == pytest.approx(np.linalg.lstsq(R[:, :2], Y[:, :1])[0])


@pytest.mark.parametrize(("widest", "prefix"), [(200, ""), (1000, "x")])
def test_wider_problems_are_refused(widest, prefix):
    def choice(width):
        names = [f"{prefix}{k}" for k in range(width)]
        ones, identity = np.ones((width, 1)), scipy.sparse.eye_array(width, format="csr")
        problem = Regression("R", identity, ones, names)
        if prefix:
            problem = TableRegression("R", np.eye(width + 1, width), names)
        return Plan.make(problem, Settings(job="lstsq"), "3", None).choice()

    assert choice(widest).committee
    with pytest.raises(InputError, match=f"up to {widest:,} columns.*--method cgls"):
        choice(widest + 1)
