"""On a real network, `sum` and `product` give no one another site's own value."""

import dataclasses
import json

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from peer.audit.audited import Audited
from peer.cli.audit import _audit_peer, _audit_split
from peer.errors import ProtocolError
from peer.jobs import lone_values
from peer.jobs.sum.part import Graph
from peer.local.plan import Plan, peer_folder
from peer.net.messages import Map
from peer.net.settings import Settings
from peer.report.page import render
from tests.support.commands import run
from tests.support.folders import allow
from tests.support.networks import product_plan, run_plan, sum_plan
from tests.support.reference import sums_of_products
from tests.support.simulation import results, simulate
from tests.support.views import Views

SECRET = 7.654321e9
VALUES = np.random.default_rng(0).uniform(1, 2, (12, 2))
# Pairs of weight 0, which give the first node's peer its helpers.
LINKS = [(0, k, k, 0.0) for k in range(1, 12)]


def with_policies(plan, allowing=()):
    parts = {
        peer: dataclasses.replace(part, lone_values=peer in allowing)
        for peer, part in plan.parts.items()
    }
    return dataclasses.replace(plan, parts=parts)


def graph_plan(edges, values=VALUES, peers=6, processes=None, **settings):
    """An edge is a receiver, a sender and a weight. Of six peers, each has two nodes."""
    receiver, sender, weight = zip(*edges, strict=True)
    weights = scipy.sparse.csr_array((weight, (receiver, sender)), (len(values),) * 2, float)
    graph = Graph("G", weights, values, [*map(str, range(len(values)))])
    return Plan.make(graph, Settings(job="sum", **settings), str(peers), processes).checked()


def assert_blank(plan, expected, blank, allowing=()):
    """Those rows are blank and the rest right, and all are right if every site allows it."""
    found, facts = run_plan(with_policies(plan, allowing))
    hidden = np.isin(np.arange(len(expected)), blank)
    assert np.isnan(found[hidden]).all() and facts["blank_results"] == len(blank)
    assert found[~hidden] == pytest.approx(expected[~hidden], abs=1e-12)
    found, facts = run_plan(with_policies(plan, plan.parts))
    assert found == pytest.approx(expected, abs=1e-12) and not facts["blank_results"]


SUMS = {
    "one value": ([(0, 2, 1)], [0]),
    "a site's subtotal": ([(0, 2, 1), (0, 3, 2)], [0]),
    "with its own nodes": ([(0, 0, 1), (0, 1, 5), (0, 2, 1), (1, 0, 1)], [0]),
    "padded with a zero": ([(0, 2, 1), (0, 4, 0), (1, 6, 0)], [0]),
    "padded with a tiny weight": ([(0, 2, 1), (0, 4, 1e-30)], [0]),
    "two sites": ([(0, 2, 1), (0, 4, -3), (1, 2, 1)], [1]),
    "a difference": ([(0, 2, 1), (0, 4, 1), (1, 2, 1), (1, 4, 1), (1, 6, 1)], [1]),
}


@pytest.mark.parametrize("case", SUMS)
def test_sums(case):
    edges, blank = SUMS[case]
    plan = graph_plan(edges)
    assert_blank(plan, plan.problem.weights @ VALUES, blank)


def test_peers_in_one_process_are_one_site():
    senders = [(0, 4, 1), (0, 6, 1)]
    receivers = [(8, 0, 1), (8, 4, 1), (10, 0, 1), (10, 4, 1), (10, 9, 1)]
    receivers += [(1, 5, 1), (1, 9, 1), (2, 5, 2), (2, 9, 2), (2, 11, 1), (3, 0, 1)]
    for edges, blank in [(senders, [0]), (receivers, [1, 2])]:
        plan = graph_plan(edges, processes=3)
        assert_blank(plan, plan.problem.weights @ VALUES, blank)
        assert_blank(plan.apart(), plan.problem.weights @ VALUES, [3] * (edges is receivers))


def test_only_the_senders_policy_counts():
    plan = graph_plan([(0, 2, 1), (1, 4, 1)])
    assert_blank(plan, plan.problem.weights @ VALUES, [1], allowing=[1, 2])
    # The second sum would show peer 3's value, once the first has shown peer 2's.
    plan = graph_plan([(0, 2, 1), (1, 2, 1), (1, 4, 1)])
    assert_blank(plan, plan.problem.weights @ VALUES, [1], allowing=[1, 2])


def test_means_of_the_karate_club_match_networkx():
    graph = nx.karate_club_graph()
    values = np.random.default_rng(0).normal(size=(34, 1))
    weights = nx.to_numpy_array(graph)
    plan = sum_plan(weights, values, mean=True).apart()
    leaves = [node for node, degree in graph.degree if degree == 1]
    assert_blank(plan, weights @ values / weights.sum(axis=1, keepdims=True), leaves)


PRODUCTS = {
    "by its own value": ([(0, 0, 2, 1)], [0]),
    "a square": ([(0, 2, 2, 1)], [0]),
    "two of one site": ([(0, 2, 3, 1), (0, 0, 1, 1)], [0]),
    "terms that cancel": ([(0, 2, 3, 1), (0, 3, 2, -1)], [0]),
    "padded with a tiny weight": ([(0, 2, 3, 1), (0, 4, 6, 1e-30)], [0]),
    "two sites": ([(0, 2, 4, 1), (1, 0, 6, 1), (1, 1, 8, 2)], []),
    "a difference": ([(0, 2, 4, 1), (1, 2, 4, 2), (1, 6, 7, 1)], [1]),
    "a ratio": ([(0, 2, 4, 1), (1, 2, 5, 1)], [0, 1]),
}


@pytest.mark.parametrize("case", PRODUCTS)
def test_products(case):
    pairs, blank = PRODUCTS[case]
    plan, expected = product_plan([*pairs, *LINKS], VALUES, 6), sums_of_products(pairs, VALUES)
    assert_blank(plan, expected, blank)


@pytest.mark.parametrize("own", [0, 1e-30])
def test_a_receivers_own_zero_in_any_column_hides_nothing(own):
    pairs, values = [(0, 0, 2, 1), (0, 1, 4, 1)], VALUES.copy()
    values[1, 1] = own
    assert_blank(product_plan([*pairs, *LINKS], values, 6), sums_of_products(pairs, values), [0])


def test_no_product_is_blank_by_chance():
    """Each row is b × (own + weight × c), in which b's slope could happen to be near zero."""
    count = 3000
    rows = np.arange(count)
    first = np.c_[rows, rows + count, rows, np.ones(count)]
    weight = np.random.default_rng(0).uniform(-2, 2, count)
    second = np.c_[rows, rows + count, rows + 2 * count, weight + np.sign(weight) / 2]
    plan = product_plan(np.r_[first, second], np.ones((3 * count, 1)), 3, threshold=1)
    sources = {peer: lone_values.Source(peer, False) for peer in (2, 3)}
    assert not lone_values.blank_rows([plan.parts[1]], sources)[1].any()


def given_to_the_protocol(plan, patch):
    """Every number that any peer hands to a scheme, and every total that is opened."""
    with patch.context() as inner:
        views = Views(inner)
        run_plan(plan)
    numbers = []
    for read in (read for peer in plan.parts for read in views.reads[peer]):
        if read.call == "global_sum":
            numbers.append(np.sqrt(read.value))
        elif read.call in ("neighbour_sum", "last_sum"):
            numbers += read.given[0].messages.values()
        elif read.call == "neighbour_product":
            numbers += [values for values, _ in read.given[0].asked.values()]
    return np.abs(np.concatenate([array.ravel() for array in numbers]))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"verify": True},
        {"allow_missing": True},
        {"scheme": "mask"},
        {"scheme": "none"},
        {"scheme": "perturb"},
        {"scheme": "paillier", "key_bits": 512},
        {"scheme": "paillier", "key_bits": 512, "verify": True},
        {"job": "product"},
    ],
    ids=str,
)
def test_a_withheld_value_never_enters_the_protocol(monkeypatch, small_keys, settings):
    values = VALUES.copy()
    values[2] = SECRET
    if "job" in settings:
        plan = product_plan([(0, 0, 2, 1), (1, 3, 4, 1), *LINKS], values, 6)
    else:
        plan = graph_plan([(0, 2, 1), (1, 3, 1), (1, 4, 1)], values, **settings)
    assert given_to_the_protocol(with_policies(plan), monkeypatch).max() < 10
    assert given_to_the_protocol(with_policies(plan, [2]), monkeypatch).max() > SECRET / 10

    plan.parts[2].values[0] = 1e100  # which would swamp any number that depended on it
    found = run_plan(with_policies(plan))[0]
    expected = VALUES[3] * VALUES[4] if "job" in settings else VALUES[3] + VALUES[4]
    assert np.isnan(found[0]).all() and found[1] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("job", ["sum", "product"])
def test_a_sender_that_can_see_it_is_alone_refuses_a_faulty_receiver(monkeypatch, job):
    def none_blank(parts, sources):
        return {part.peer: np.zeros(len(part.unknowns), bool) for part in parts}

    monkeypatch.setattr(lone_values, "blank_rows", none_blank)
    if job == "sum":
        plan = graph_plan([(0, 6, 1)], peers=2)
    else:
        plan = product_plan([(0, 6, 7, 1)], VALUES, 2, threshold=1)
    with pytest.raises(ProtocolError, match="peer 1 asks it for values that no other site's"):
        run_plan(with_policies(plan))


def test_a_sender_that_is_left_alone_by_a_dead_peer(tmp_path, monkeypatch):
    async def scenario(network):
        assert (await network.submit())["blank_results"] == 0
        assert results(network)[0] == pytest.approx(VALUES[2] + VALUES[4])
        network.kill("peer-3")
        report = await network.submit()
        assert (report["left_out"], report["blank_results"]) == ([3], 1)
        assert network.result_file(1).read_text().splitlines()[1] == "0,,"
        assert results(network, [1])[1] == pytest.approx(VALUES[6] + VALUES[8] + VALUES[10])

    edges = [(0, 2, 1), (0, 4, 1), (1, 6, 1), (1, 8, 1), (1, 10, 1)]
    simulate(
        graph_plan(edges, allow_missing=True, timeout=5), tmp_path / "n", monkeypatch, scenario
    )


def test_the_audit_follows_the_policies(tmp_path, capsys):
    def audit(show, where):
        show(where, True)
        return json.loads(capsys.readouterr().out)

    graph_plan([(0, 2, 1), (0, 4, 0), (4, 0, 1), (4, 6, 1)]).write(net := tmp_path / "net")
    found = audit(_audit_split, net)
    assert (found["single_term_sums"], found["known_from_results"]) == (0, 0)
    assert found["peers"][1]["coalition"] is None and "1 result blank" in found["notes"][0]
    allow(net, 2, lone_values=True)
    found = audit(_audit_split, net)
    assert (found["single_term_sums"], found["peers"][1]["coalition"]) == (1, 1)

    graph_plan([(0, 6, 1)], peers=2).write(net := tmp_path / "two")
    assert audit(_audit_peer, peer_folder(net, 2))["smallest_coalition"] is None
    allow(net, 2, lone_values=True)
    assert audit(_audit_peer, peer_folder(net, 2))["smallest_coalition"] == 1


def test_the_organisers_page_counts_blanks_and_shows_no_exposure(tmp_path, monkeypatch):
    async def scenario(network):
        return await network.submit()

    plan = graph_plan([(0, 6, 1), (6, 0, 1)], peers=2)
    report = simulate(plan, tmp_path / "net", monkeypatch, scenario)
    links = Map(neighbours=plan.neighbours, party_of={}, holds={})
    audited = Audited.of_map(links, report, plan.settings)
    assert [peer.coalition for peer in audited.peers] == [None, None]
    assert "the peers left 2 results blank" in render(report, audited)


@pytest.mark.slow
def test_real_daemons_leave_blank_what_one_machine_shows(deployment, tmp_path):
    (tmp_path / "servers.txt").write_text("web db\ndb cache\n")
    (tmp_path / "load.csv").write_text("web,10\ndb,70\ncache,30\n")
    given = ("sum", "servers.txt", "--values", "load.csv", "--mean")
    whole = run("peer", "run", *given, cwd=tmp_path)
    assert [float(row.split(",")[1]) for row in whole.stdout.split()[1:]] == pytest.approx(
        [70, 20, 70]
    )
    assert "left 2 results blank" not in whole.stderr

    run("peer", "split", *given, "--dir", "net", cwd=tmp_path)
    deployment.peers = [1, 2, 3]
    deployment.start()
    said = deployment.submit("--verbose").stderr
    assert "the peers left 2 results blank" in said and "0 of 3 peers have a sum with a s" in said
    assert deployment.result_file(1).read_text() == "id,value\nweb,\n"
    assert float(deployment.result_file(2).read_text().split(",")[-1]) == pytest.approx(20)
    assert "left 1 result blank" in deployment.log(1) and "blank" not in deployment.log(2)

    allow(deployment.folder, 2, lone_values=True)
    assert "2 of 3 peers have a sum with a single term" in deployment.submit().stderr
    assert float(deployment.result_file(1).read_text().split(",")[-1]) == pytest.approx(70)
