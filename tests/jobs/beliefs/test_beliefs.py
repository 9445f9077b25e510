"""Beliefs by neighbour sums: against SciPy, the coupling's limits, and what is sent."""

from functools import partial

import networkx as nx
import numpy as np
import pytest

from peer.daemon.peer_node import PeerNode
from peer.errors import InputError, MethodError
from peer.job_settings import make_settings
from peer.jobs.beliefs.inputs import BeliefsInput
from peer.local.plan import Plan
from peer.net import frames
from tests.support.beliefs import direct_beliefs, gap
from tests.support.filtering import save_rows
from tests.support.leaks import shows
from tests.support.networks import Wiretap, loopback, plan_for, run_plan
from tests.support.simulation import in_round, restart, results, simulate, when

KARATE = nx.Graph(nx.karate_club_graph().edges)
PRIORS = {0: 0.1, 33: -0.1, 8: 0.03}


def plan_of(folder, graph=KARATE, priors=PRIORS, peers="4", **settings):
    edges = save_rows(folder / "graph.csv", [("from", "to"), *graph.edges()])
    source = BeliefsInput(edges, save_rows(folder / "priors.csv", priors.items()))
    chosen = make_settings({"job": "beliefs", **settings})
    return Plan.make(source.read(print), chosen, peers, None).checked()


@pytest.fixture
def plan(tmp_path):
    return partial(plan_of, tmp_path, method="jacobi")


def beliefs(plan):
    x, facts = run_plan(plan)
    return dict(zip(plan.problem.ids, x[:, 0], strict=True)), facts


def critical(graph):
    """The h at which the matrix stops being definite: Ihara and Bass's form of 1 / 2ρ(B)."""
    a = nx.to_numpy_array(graph)
    one, degrees = np.eye(len(a)), np.diag(a.sum(axis=1))
    return 0.5 / np.abs(np.linalg.eigvals(np.block([[a, one - degrees], [one, 0 * one]]))).max()


@pytest.mark.parametrize(
    ("peers", "settings"),
    [
        ("1", {}),
        ("5", {"coupling": 0.05}),
        ("3", {"coupling": -0.05, "scheme": "mask"}),
        ("3", {"coupling": 0.0}),
        ("2", {"scheme": "none"}),
        ("2", {"scheme": "paillier", "key_bits": 512}),
        ("2", {"verify": True}),
    ],
)
def test_beliefs_match_scipy(plan, small_keys, peers, settings):
    found, facts = beliefs(plan(peers=peers, **settings))
    assert facts["coupling"] == settings.get("coupling", 1 / 128)
    assert gap(found, direct_beliefs(KARATE, PRIORS, facts["coupling"])) < 1e-10


@pytest.mark.parametrize("size", [1e-100, 1e100])
def test_evidence_may_have_any_size(plan, size):
    priors = {node: size * value for node, value in PRIORS.items()}
    found, _ = beliefs(plan(priors=priors, coupling=0.04))
    assert gap(found, direct_beliefs(KARATE, priors, 0.04)) < 1e-10


def test_no_evidence_gives_no_belief(plan):
    assert not any(beliefs(plan(priors={0: 0}))[0].values())


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (nx.Graph([(0, 0)]), 1 / 8),
        (nx.path_graph(2), 1 / 8),
        (nx.cycle_graph(9), 1 / 8),
        (nx.star_graph(3), 1 / 16),
        (nx.complete_graph(65), 1 / 256),
        (nx.complete_bipartite_graph(16, 16), 1 / 64),
        (nx.star_graph(257), 1 / 2048),
    ],
)
def test_the_default_follows_the_largest_degree_and_converges_quickly(plan, graph, expected):
    found, facts = beliefs(plan(graph, {0: 1}, str(min(len(graph), 3)), scheme="mask"))
    assert facts["coupling"] == expected and facts["rounds"] < 80
    assert gap(found, direct_beliefs(graph, {0: 1}, expected)) < 1e-10


@pytest.mark.parametrize(
    "graph", [KARATE, nx.complete_bipartite_graph(5, 9)], ids=["karate", "5,9"]
)
@pytest.mark.parametrize("start", ["masked", "zero"])
def test_a_coupling_is_refused_from_where_the_matrix_stops_being_definite(plan, graph, start):
    limit, options = critical(graph), {"peers": "2", "scheme": "mask", "start": start}
    found, _ = beliefs(plan(graph, {0: 1}, coupling=0.95 * limit, **options))
    assert gap(found, direct_beliefs(graph, {0: 1}, 0.95 * limit)) < 1e-9
    for h in (limit, 1.001 * limit, -1.05 * limit, 0.3, 0.49, 0.499999):
        with pytest.raises(MethodError, match=r"--coupling .* is too large for this graph"):
            run_plan(plan(graph, {0: 1}, coupling=h, **options))


def test_a_dense_part_with_no_evidence_still_limits_the_coupling(plan):
    graph = nx.disjoint_union(nx.path_graph(3), nx.complete_graph(200))
    with pytest.raises(MethodError, match="too large"):
        run_plan(plan(graph, {0: 1}, coupling=0.05, scheme="mask"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"coupling": 0.5}, "--coupling should be less than 0.5"),
        ({"coupling": -2}, "--coupling should be greater than -0.5"),
        ({"coupling": float("nan")}, "--coupling should be a finite number"),
        ({"job": "solve", "coupling": 0}, "--coupling is for beliefs, not solve"),
        ({"mode": "async"}, "--mode is for"),
        ({"rounds": 3}, "--rounds is for"),
        ({"method": "cg"}, "beliefs takes --method sealed or jacobi"),
        ({"scheme": "perturb"}, "cannot bear perturb"),
    ],
)
def test_bad_settings_are_named(plan, settings, message):
    with pytest.raises(InputError, match=message):
        plan(**settings)


def read(tmp_path, graph, priors):
    (tmp_path / "g").write_text(graph)
    (tmp_path / "p").write_text(priors)
    said = []
    return BeliefsInput(tmp_path / "g", tmp_path / "p").read(said.append), " ".join(said)


def test_repeats_directions_weights_and_loops_leave_a_simple_graph(tmp_path):
    problem, said = read(tmp_path, "a b 2\nb a -2\na b 1\nc b 0\nd d 1\n", "id,risk\nd,-1\nb,2\n")
    assert problem.ids == list("abcd") and problem.values[:, 0].tolist() == [0, 2, 0, -1]
    assert problem.weights.toarray().tolist() == [
        [0, 1, 0, 0],
        [1, 0, 1, 0],
        [0, 1, 0, 0],
        [0] * 4,
    ]
    assert "ignored the weights" in said and "1 self-loop" in said and "2 edges among 4" in said


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ("1,1\n01,2\n", "line 2: '01' is not a node of"),
        ("1,1\n2,1\n1,-1\n", "line 3: '1' is already on line 1"),
        ("1,0,5\n", "line 1: found 2 numbers"),
        ("1,nan\n", "line 1, column 2: .*missing.*NaN"),
        ("1,1\n2,1e200\n", "line 2: evidence over"),
        ("1\n2\n", "holds no values"),
    ],
)
def test_bad_priors_are_named(tmp_path, priors, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "1 2\n2 3\n", priors)


def test_a_crash_is_recovered_from(plan, tmp_path, monkeypatch):
    async def scenario(network):
        when(network, in_round(5), lambda: restart(network, "peer-2"))
        assert (await network.submit())["epochs"] == 2
        return dict(zip(network.plan.problem.ids, results(network)[:, 0], strict=True))

    found = simulate(plan(coupling=0.05), tmp_path / "net", monkeypatch, scenario)
    assert gap(found, direct_beliefs(KARATE, PRIORS, 0.05)) < 1e-10


async def overheard(plan, folder, tap):
    tap.messages.clear()
    async with loopback(plan, folder) as network:
        await network.submit()
    return b"".join(map(frames.pack, tap.messages))


async def test_no_evidence_or_degree_is_sent(plan, tmp_path, monkeypatch):
    graph, h, tap = nx.wheel_graph(6), 0.0371, Wiretap(monkeypatch)
    priors = dict(enumerate(np.random.default_rng(0).uniform(0.1, 0.4, 6)))
    a, c = 4 * h * h / (1 - 4 * h * h), 2 * h / (1 - 4 * h * h)
    diagonal = 1 + a * np.array([degree for _, degree in graph.degree])
    phi = np.array(list(priors.values()))
    evidence, weights = np.r_[phi, phi / diagonal], c / diagonal
    heard = await overheard(plan(graph, priors, "all", coupling=h), tmp_path / "1", tap)
    assert not shows(heard, np.r_[evidence, weights, diagonal], 6)

    # The controls: in the open, the second round's terms are the evidence, and `solve` on the
    # same matrix hands out weights that give the degrees.
    open_ = plan(graph, priors, "all", coupling=h, scheme="none")
    assert shows(await overheard(open_, tmp_path / "2", tap), evidence, 6)
    solved = plan_for(np.diag(diagonal) - c * nx.to_numpy_array(graph), phi[:, None], scheme="none")
    assert shows(await overheard(solved, tmp_path / "3", tap), weights, 6)


def test_the_public_totals_do_not_give_the_degree_of_a_lone_suspect(plan, monkeypatch):
    def degree_implied():
        totals.clear()
        run_plan(plan(priors={0: 1}, peers="2", coupling=0.05))
        return (totals[0] ** -0.5 - 1) * 99  # a = 1/99

    async def recorded(node, values):
        total = await global_sum(node, values)
        totals.extend(total)
        return total

    totals, global_sum = [], PeerNode.global_sum
    monkeypatch.setattr(PeerNode, "global_sum", recorded)
    assert np.ptp([degree_implied() for _ in range(8)]) > 5
    monkeypatch.setattr("peer.jobs.beliefs.part.blurred", lambda b: b)  # the control
    assert degree_implied() == pytest.approx(KARATE.degree[0])
