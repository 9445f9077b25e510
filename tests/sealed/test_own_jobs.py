"""Sealed arrays in a job of the user's own, through the public names."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

import peer
from peer.daemon.config import PeerConfig
from peer.daemon.policy import Policy
from peer.daemon.vetting import vet, vet_committee
from peer.errors import RefusedError
from peer.job_settings import make_settings
from peer.jobs.outlines import link_around
from peer.schemes.committees import proposals
from peer.sealed.seats import committee_seen
from tests.api.test_in_memory import EXAMPLES, example, shared_out
from tests.support.commands import run

RANDOM = np.random.default_rng(0)
TREATED = RANDOM.random(200) < 0.4
# No one is at risk in the last months.
MONTHS = np.minimum(RANDOM.exponential(9 + 5 * TREATED) // 1, 30)
PATIENTS = pd.DataFrame({"month": MONTHS, "died": RANDOM.random(200) < 0.8, "group": TREATED}) * 1.0
THREE = dict.fromkeys([1, 2, 3], 1.0)


def by_statsmodels():
    curve = SurvfuncRight(PATIENTS.month, PATIENTS.died)
    hazards = [
        (curve.n_events / curve.n_risk)[curve.surv_times < end].sum() for end in (12, 24, 36)
    ]
    statistic = survdiff(PATIENTS.month, PATIENTS.died, PATIENTS.group)[0]
    return pytest.approx([-np.sqrt(statistic), *hazards], abs=1e-4)


def test_the_survival_example_matches_statsmodels():
    found = peer.run_in_memory(example("log_rank.py")["log_rank"], shared_out(PATIENTS.values, 5))
    assert all(figures == by_statsmodels() for figures in found.values())


@pytest.mark.slow
def test_it_runs_on_daemons_and_on_a_network_of_tables(tmp_path):
    PATIENTS.to_csv(tmp_path / "patients.csv", index=False)
    job = f"{EXAMPLES / 'log_rank.py'}:log_rank"
    words = "--peers", 3, "--report", tmp_path / "report.html"
    done = run("peer", "run", "custom", job, tmp_path / "patients.csv", *words)
    assert [float(line.split(",")[1]) for line in done.stdout.split()[1:5]] == by_statsmodels()
    with peer.Network.local([PATIENTS[k::3] for k in range(3)], jobs=[job]) as network:
        assert [*network.custom("log_rank", [*PATIENTS]).iloc[:4, 0]] == by_statsmodels()


async def total(node, value):
    return await (await node.sealed_sum(value)).open()


@pytest.mark.parametrize(
    ("data", "options", "said"),
    [
        ({1: 1, 2: 1}, {}, "three processes"),
        (THREE, {"edges": [(1, 2), (2, 3)]}, "three processes"),
        (THREE, {"scheme": "mask"}, "scheme shamir"),
        (THREE, {"verify": True}, "without verify"),
        (THREE | {2: [1.0]}, {}, "another shape, bound or resolution"),
        (THREE | {2: 2.0**33}, {}, "beyond the bound"),
    ],
)
def test_where_it_cannot_run(data, options, said):
    with pytest.raises(peer.JobError, match=said):
        peer.run_in_memory(total, data, **options)


@pytest.mark.parametrize("odd", [1, 4])
@pytest.mark.parametrize(
    ("options", "step", "said"),
    [
        ({"bound": 9}, lambda x, _: x, "another shape, bound or resolution"),
        ({"resolution": 0.5}, lambda x, _: x, "another shape, bound or resolution"),
        ({}, lambda x, odd: x + odd, "different numbers"),
        ({}, lambda x, odd: x[odd], "different numbers"),
        ({}, lambda x, odd: [x + odd, x + (1 - odd)][0], "different numbers"),
        ({}, lambda x, odd: x * (2**60 + odd), "different numbers"),
    ],
)
def test_peers_that_differ_get_an_error(odd, options, step, said):
    """Peer 1 is on the committee, and peer 4 is not."""

    async def job(node, _):
        x = await node.sealed_sum([1, 2], **options if node.id == odd else {})
        return await step(x, int(node.id == odd)).open()

    with pytest.raises(peer.JobError, match=said):
        peer.run_in_memory(job, THREE | {4: 1})


@pytest.mark.parametrize(
    ("slip", "said"),
    [
        (lambda x: x * x + 1, "Put `await`"),
        (lambda x: x + x / x, "Put `await`"),
        (lambda x: (x @ x).sum(), "Put `await`"),
        (lambda x: np.ones(2) * (x > 0), "Put `await`"),
        (lambda x: 1 if x > 0 else 0, "Put `await`"),
        (lambda x: x * x == 1, "Put `await`"),
        (bool, "cannot be read"),
        (np.asarray, "cannot be read"),
        (lambda x: np.arange(3)[x], "cannot be read"),
        (lambda x: x[x], "cannot be read"),
        (lambda x: x + "1", "only real numbers"),
    ],
)
def test_a_slip_is_named(slip, said):
    async def job(node, _):
        slip(await node.sealed_sum([1, 2]))

    with pytest.raises(TypeError, match=said):
        peer.run_in_memory(job, THREE)


def test_a_condition_must_be_a_comparisons_result():
    async def job(node, _):
        await peer.where(await node.sealed_sum(1), 1, 2)

    with pytest.raises(ValueError, match="0 or 1"):
        peer.run_in_memory(job, THREE)


def test_whole_numbers_open_exactly_unless_a_resolution_is_given():
    async def job(node, _):
        x = await node.sealed_sum(np.ones(2000), resolution=1)
        return await x.open(), await x.open(0.01)

    exact, blurred = peer.run_in_memory(job, THREE)[1]
    assert (exact == 3).all() and (blurred - 3).std() == pytest.approx(0.01, rel=0.15)


def worked_out(step, value, size=None, **options):
    async def job(node, _):
        x = await node.sealed_sum(np.multiply(value, node.id == 1), **options)
        return await (await step(x)).open(size)

    return peer.run_in_memory(job, THREE)[1]


def test_public_arrays_may_be_changed_once_they_have_been_used():
    """The product outgrows its ring, so it is worked out again when it is opened."""

    async def step(x):
        weights, index = np.full(2, 2.0**90), [[0]]
        picked = (x * weights)[index]
        weights[:], index[0][0] = 3, 1
        return picked

    assert worked_out(step, [1, 2], bound=9, resolution=1) == 2.0**90


@pytest.mark.parametrize("size", [1e-25, 10])
def test_an_opening_may_be_finer_than_a_step_or_coarser_than_1(size):
    found = worked_out(lambda x: x * x, np.full(2000, 2.0**-30), size) - 2.0**-60
    assert np.sqrt(np.mean(found**2)) == pytest.approx(size, rel=0.15, abs=0)


def test_a_small_public_number_keeps_its_digits_over_a_small_divisor():
    found = worked_out(lambda x: np.array([1, 1e-9]) / x, 2.0**-48, bound=[0, 1])
    assert found == pytest.approx([2**48, 1e-9 * 2**48], rel=1e-13)


def test_a_product_that_rounding_widens_keeps_its_degree():
    """Rounding takes `faint` from one step to several, which just passes the room of its ring."""

    async def step(x):
        flag = await (x > 0)
        faint = await (flag * flag) * 2.0**-60
        product = await (faint * (x * 2**28))
        return await (await (product * 2**60 * flag) - product * 2**60 == 0)

    assert worked_out(step, np.ones(20), bound=1, resolution=1).all()


def test_steps_that_are_finer_than_a_float_can_count():
    async def job(node, _):
        x = await node.sealed_sum(2.0**40, bound=2**40, resolution=2.0**-600)
        return await x.open()

    assert peer.run_in_memory(job, THREE)[1] == pytest.approx(3 * 2.0**40, rel=1e-15)


@pytest.mark.parametrize("step", [lambda x: x * 2**1100 / x, lambda x: x / (x + 3 * 2**1100)])
def test_a_quotient_of_numbers_beyond_any_float_is_an_error(step):
    with pytest.raises(peer.JobError, match="too large"):
        worked_out(step, 1, bound=(0, 1))


def test_a_bound_that_no_float_equals_is_held_exactly():
    async def job(node, _):
        return await (await (await node.sealed_sum(2.0**60, bound=2**60 - 1) < 0)).open()

    with pytest.raises(peer.JobError, match="beyond the bound"):
        peer.run_in_memory(job, THREE | {4: 1})


@pytest.mark.parametrize(("peers", "hubs"), [(3, 3), (5, 5), (6, 3), (7, 5), (9, 7)])
@pytest.mark.parametrize("threshold", [1, 2, 3])
@pytest.mark.parametrize("floor", [2, 3, 4])
def test_no_committee_is_below_an_operators_least_threshold(peers, hubs, threshold, floor):
    """A job's code is not read in advance, so the check on its neighbour sums must imply this."""
    topology = link_around(range(1, hubs + 1), peers)
    policy = Policy(min_threshold=floor, custom={"mine": {"file": "a.py", "function": "a"}})
    party_of = {number: f"{number:064x}" for number in topology}
    settings = make_settings({"job": "mine", "threshold": threshold})
    for proposal in proposals("0" * 16, 1, topology, party_of, settings, (), False).values():
        (own,) = proposal.slices
        degrees = {other: len(topology[other]) for other in own.neighbours}
        try:
            vet_committee(committee_seen(proposal, own), policy)
        except RefusedError:
            with pytest.raises(RefusedError, match="min_threshold"):
                vet(proposal, own, PeerConfig.model_construct(neighbours=degrees, policy=policy))
