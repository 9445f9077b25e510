"""Products against NumPy, what their receiver sees, and when they are refused."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats

import peer
from peer.audit.audited import Audited
from peer.errors import InputError, JobError
from peer.net.mesh import Mesh
from peer.schemes import products
from tests.support.folders import allow
from tests.support.networks import product_plan, run_plan
from tests.support.reference import error, sums_of_products
from tests.support.shares import looks_uniform
from tests.support.simulation import restart, results, simulate, when

PRIME, POINT = 2**521 - 1, 479  # two fractions of 240 bits, and a weight that was halved
ROWS = [(0, 1, 2, 2.0), (0, 3, 4, -1.0), (0, 5, 0, 0.5)]
VALUES = np.c_[[2.0, 3, -4, 5, 6, 7]]


@pytest.mark.parametrize(
    ("peers", "processes", "threshold"),
    [("all", None, 3), (8, 2, 3), (9, 9, 4), (3, 3, 1), (1, 1, 3)],
)
def test_products_match_numpy_with_signs_vectors_and_any_scale(peers, processes, threshold):
    rng = np.random.default_rng(threshold)
    rows = np.column_stack([rng.integers(0, 16, (200, 3)), rng.normal(size=200)])
    rows[rows[:, 0] == 5, 3] *= 1e-30
    values = rng.normal(size=(17, 4)) * [1, 1e-100, 1e100, 1e-3]
    values[3, 3] = 1e12
    found, facts = run_plan(product_plan(rows, values, peers, processes, threshold=threshold))
    expected = sums_of_products(rows, values)
    assert error(found, expected) < 1e-14 and not found[16].any()
    assert found[:16] == pytest.approx(expected[:16], rel=1e-9, abs=0)
    assert facts["faint_term_peers"] == 0


def test_zeros_are_exact_and_single_terms_are_counted():
    rows = [*ROWS[:2], (0, 5, 5, 0.0), *[(1, k, k, 0.0) for k in (2, 3, 4, 5)], (6, 6, 2, 1.0)]
    values = np.vstack([np.column_stack([VALUES, 0 * VALUES]), [3, 5]])
    found, facts = run_plan(product_plan(rows, values, threshold=1))
    assert found[:, 0] == pytest.approx([-54, 0, 0, 0, 0, 0, -12], rel=1e-14, abs=0)
    assert not found[:, 1].any() and facts["single_term_peers"] == 1


@pytest.mark.parametrize("pair", [(0, 1), (1, 1)])
def test_rows_of_weight_zero_give_helpers_and_hide_nothing(pair):
    plan = product_plan([(0, *pair, 2.0), (0, 2, 3, 0.0), (0, 4, 5, 0.0)], VALUES)
    found, facts = run_plan(plan)
    assert found[0, 0] == pytest.approx(2 * VALUES[pair, 0].prod())
    assert facts["single_term_peers"] == 1
    assert [audited.coalition for audited in Audited.of_plan(plan).peers[1:]] == [1, *[None] * 4]


def test_a_factor_that_loses_digits_is_reported_and_an_overflow_fails():
    assert run_plan(product_plan(ROWS, VALUES * np.c_[[1, 1e-25, 1, 1, 1, 1]]))[1][
        "faint_term_peers"
    ]
    with pytest.raises(JobError, match="overflows a double"):
        run_plan(product_plan([(*row[:3], 1e100) for row in ROWS], VALUES * 1e130))


def test_the_python_api_with_arrays_weights_and_a_value_for_each_receiver():
    async def job(node, x):
        pairs = [(2, 3), (node.id, 4, -0.5), (5, 5, 3)] if node.id in (1, 6) else []
        each = {j: j * x for j in node.neighbours}
        return (
            await node.neighbour_product(x, pairs),
            await node.neighbour_product(each, {(2, 3): 5} if node.id == 6 else {}, scale=100),
            await node.neighbour_sum(x),
        )

    x = dict(enumerate(np.random.default_rng(0).normal(size=(6, 2, 3)), start=1))
    found = peer.run_in_memory(job, x)
    for r in (1, 6):
        assert found[r][0] == pytest.approx(x[2] * x[3] - x[r] * x[4] / 2 + 3 * x[5] ** 2, 1e-12)
    assert found[6][1] == pytest.approx(5 * 36 * x[2] * x[3], 1e-14)
    assert found[2][0].shape == (2, 3) and not found[2][0].any()
    assert found[2][2] == pytest.approx(sum(x.values()) - x[2])


@pytest.mark.parametrize(
    ("peers", "pairs", "options", "kind", "message"),
    [
        (5, [(2, 3)], {}, JobError, "peer 1 has 4 of the 5 helpers .* threshold of 3"),
        (3, [(2, 3)], {}, JobError, "peer 1 has 2 of the 5 helpers"),
        (2, [(1, 2)], {}, JobError, "peer 1 has 1 of the 5 helpers"),
        (7, [(2, 3)], {"committee": 4}, JobError, "Raise the committee"),
        (6, [(2, 3)], {"scheme": "mask"}, JobError, "need --scheme shamir"),
        (6, [(2, 3)], {"verify": True}, JobError, "no checks for products"),
        (6, [(2, 9)], {}, ValueError, "two neighbours"),
        (6, [2, 3], {}, ValueError, "not a list of pairs"),
        (6, [(2, 3, "5")], {}, ValueError, "finite weight"),
        (6, [(2, 3, math.nan)], {}, ValueError, "finite weight"),
        (6, [(2, 3, -(10**400))], {}, ValueError, "finite weight"),
        (6, [(2, 6)], {}, JobError, "within 16 times the scale"),
    ],
)
def test_the_python_api_refuses(peers, pairs, options, kind, message):
    async def job(node, _):
        return await node.neighbour_product(3.0 * node.id, pairs * (node.id == 1), scale=1)

    with pytest.raises(kind, match=message):
        peer.run_in_memory(job, dict.fromkeys(range(1, peers + 1)), **options)


def test_a_receiver_with_too_few_helpers_is_named_and_no_threshold_is_lowered():
    with pytest.raises(InputError, match=r"for 'n4'\. .* peer 5 has 3 of the 5 helpers"):
        product_plan([*ROWS, (4, 1, 2, 1.0)], VALUES)
    with pytest.raises(InputError, match=r"peer 1 has 5 of the 7 helpers .* threshold of 4"):
        product_plan(ROWS, VALUES, thresholds={1: 4})


def test_daemons_refuse_what_the_organiser_changes_and_survive_a_crash(tmp_path, monkeypatch):
    async def scenario(network):
        with pytest.raises(JobError, match="peer 1 refused the job: peer 1 has 5 of the 7"):
            await network.submit(threshold=4)
        # No sender's policy covers this: each has peer 1's threshold cut to a degree of 1.
        with pytest.raises(JobError, match=r"peers 2, .* a threshold of 1 is below its min_thr"):
            await network.submit(threshold=1, thresholds={1: 3})
        when(network, lambda _, m: "P4" in repr(m), lambda: restart(network, "peer-3"))
        assert (await network.submit())["epochs"] == 2
        assert error(results(network), sums_of_products(ROWS, VALUES)) < 1e-14

    simulate(product_plan(ROWS, VALUES), tmp_path / "net", monkeypatch, scenario, strict=False)


def test_a_crowded_committee_is_reported_and_audited():
    apart, shared = product_plan(ROWS, VALUES), product_plan(ROWS, VALUES, processes=3)
    assert (apart.crowded(), shared.crowded()) == ([], [1])
    assert [found.coalition for found in Audited.of_plan(apart).peers] == [3] * 6
    assert {found.coalition for found in Audited.of_plan(shared).peers} == {2}


def test_one_process_gets_a_receivers_own_factor_only_with_a_warning_and_by_policy(
    tmp_path, monkeypatch
):
    async def scenario(network):
        config = tmp_path / "net/peer-1/peer.toml"
        config.write_text(config.read_text().replace("committees = true", "committees = false"))
        with pytest.raises(JobError, match="need crowded_committees = true"):
            await network.submit()

    rows = [(0, 0, 6, 1.0), (0, 7, 8, 1.0), (0, 9, 10, 1.0)]
    plan = product_plan(rows, np.ones((12, 1)), processes=2)
    assert plan.crowded() == [1]
    simulate(plan, tmp_path / "net", monkeypatch, scenario)


def test_a_receivers_own_threshold_holds_even_with_one_neighbour(tmp_path, monkeypatch):
    async def scenario(network):
        allow(tmp_path / "net", 2, lone_values=True)
        await network.submit()
        assert results(network)[:, 0] == pytest.approx([6, 0])
        with pytest.raises(JobError, match="peer 1 has 1 of the 7 helpers"):
            await network.submit(threshold=1, thresholds={1: 4})

    plan = product_plan([(0, 0, 1, 1.0)], VALUES[:2], thresholds={1: 1, 2: 1})
    simulate(plan, tmp_path / "net", monkeypatch, scenario, strict=False)


def test_the_python_api_warns_of_a_factor_that_loses_digits():
    async def job(node, x):
        return await node.neighbour_product(x, [(2, 3)] * (node.id == 1))

    with pytest.warns(UserWarning, match="loses digits"):
        peer.run_in_memory(job, {1: 1.0, 2: 1e-30, 3: 1e-30}, threshold=1)


def test_a_reply_off_the_polynomial_fails_the_job(monkeypatch):
    def altered(mesh, sender, label, outgoing, *rest):
        if (sender, label) == (6, "P5"):
            outgoing = {1: bytes([outgoing[1][0] ^ 1]) + outgoing[1][1:]}
        return exchange(mesh, sender, label, outgoing, *rest)

    exchange = Mesh.exchange
    monkeypatch.setattr(Mesh, "exchange", altered)
    with pytest.raises(JobError, match="replies make no product"):
        run_plan(product_plan(ROWS, VALUES))


def view(monkeypatch, first, second, times=600):
    """All that peer 1 is sent while it gets first × second, as its polynomials' coefficients."""
    seen, exchange = {}, Mesh.exchange

    async def watched(mesh, receiver, label, *rest):
        got = await exchange(mesh, receiver, label, *rest)
        if receiver == 1:
            seen[label] = got
        return got

    async def job(node, value):
        await node.neighbour_product(np.full(times, value), [(2, 3)] * (node.id == 1), scale=1)

    with monkeypatch.context() as patch:
        patch.setattr(Mesh, "exchange", watched)
        patch.setattr(products, "open_products", lambda own, replies, length: np.zeros(length))
        peer.run_in_memory(job, {1: 0.0, 2: first, 3: second, 4: 0.0}, threshold=2)
    replies = seen.pop("P5")
    assert all(len(payload) < 100 for got in seen.values() for payload in got.values())
    rows = []
    for at in range(0, 66 * times, 66):
        y1, y2, y3 = (int.from_bytes(replies[h][at : at + 66], "little") for h in (2, 3, 4))
        square = (y1 - 2 * y2 + y3) * pow(2, -1, PRIME) % PRIME
        constant = (3 * y1 - 3 * y2 + y3 + PRIME // 2) % PRIME - PRIME // 2
        rows.append((constant, (y2 - y1 - 3 * square) % PRIME, square))
    return rows


def told_apart(one, other, result):
    """By the other coefficients, by the error in the constant, or by its last digits."""
    errors = []
    for rows in (one, other):
        constants, linear, square = zip(*rows, strict=True)
        if any(square) or not all(map(looks_uniform, (linear, [c >> 390 for c in linear]))):
            return True
        if not looks_uniform([c % 2**128 for c in constants]):
            return True
        errors.append([float(c - int(result * 2**POINT)) for c in constants])
        assert max(map(abs, errors[-1])) < 2**POINT * (result * 1e-14 + 1e-50)
    return scipy.stats.ks_2samp(*errors).pvalue < 1e-8


ALIKE = [((1.0, 3.5), (-1.75, -2.0)), ((15.0, 2.0**-30), (1.875, 2.0**-27)), ((0, 0), (0, 5.0))]


@pytest.mark.parametrize(("one", "other"), ALIKE)
def test_the_receivers_view_depends_only_on_the_result(monkeypatch, one, other):
    assert not told_apart(view(monkeypatch, *one), view(monkeypatch, *other), math.prod(one))


def test_control_another_result_is_told_apart(monkeypatch):
    assert told_apart(view(monkeypatch, 1.0, 3.5), view(monkeypatch, 1.0, 3.5 + 2**-51), 3.5)


def test_control_without_reducing_the_degree_the_view_shows_which_factors_are_zero(monkeypatch):
    def kept(point, committee, helper):
        return {
            h: products.FIELD.write(v * (h == helper) for v in point) for h in committee.helpers
        }

    monkeypatch.setattr(products, "share_again", kept)
    both, one = view(monkeypatch, 0, 0), view(monkeypatch, 0, 5.0)
    assert told_apart(both, one, 0)
    assert not any(row[1] for row in both) and all(row[1] for row in one)


def test_the_opened_number_cannot_be_factored_as_it_could_without_the_blur(monkeypatch):
    def multiples():
        rows = view(monkeypatch, a / 2**52, b / 2**52, 20)
        return sum(
            round(Fraction(constant, 2 ** (POINT - 104))) % a == 0 for constant, _, _ in rows
        )

    a, b = 2**52 + 123456789012345, 2**52 + 987654321098765
    assert multiples() == 0
    monkeypatch.setattr(products, "blurred", lambda number: number)
    assert multiples() == 20
