"""Coalitions worked out on paper."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg

from peer.audit.audited import Audited
from peer.audit.coalitions import audit
from peer.jobs.flows import Flows
from tests.support.networks import plan_for, table_plan
from tests.support.problems import R, Y


def audited(matrix, peers="all", processes=None, **settings):
    plan = plan_for(matrix, None, peers, processes, **settings)
    party_of = {peer: group.start for group in plan.groups for peer in group}
    flows = Flows.joined([part.flows(plan.settings) for part in plan.parts.values()])
    return audit(plan.neighbours, party_of, flows, plan.job, plan.choice())[0]


def coalitions(graph, **settings):
    matrix = nx.to_numpy_array(graph) + 20 * np.eye(len(graph))
    return [peer.coalition for peer in audited(matrix, **settings)]


@pytest.mark.parametrize(
    ("scheme", "of_a_leaf"),
    # Three helpers; the hub and three helpers; the hub and four partners; the hub.
    [("shamir", 3), ("paillier", 4), ("mask", 5), ("perturb", 1), ("none", 1)],
)
def test_a_star(scheme, of_a_leaf):
    # Each leaf's sum is the hub's term alone.
    assert coalitions(nx.star_graph(7), scheme=scheme) == [1] + [of_a_leaf] * 7


@pytest.mark.parametrize("scheme", ["shamir", "paillier", "mask"])
def test_a_ring_falls_to_a_neighbour_and_its_other_neighbour(scheme):
    assert coalitions(nx.cycle_graph(6), scheme=scheme) == [2] * 6


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 3),
        ({"threshold": 5}, 5),
        ({"threshold": 7}, 7),  # a sender is itself one of the 7 helpers: it takes everyone else
        ({"scheme": "paillier", "threshold": 2}, 3),
        ({"scheme": "mask", "threshold": 2}, 3),
        ({"scheme": "mask", "threshold": 6}, 7),
        ({"processes": 2}, 1),
        ({"processes": 4, "committee": "all"}, 2),
    ],
)
def test_a_clique(settings, expected):
    assert coalitions(nx.complete_graph(8), **settings) == [expected] * 8


def test_one_low_threshold_exposes_that_peers_senders():
    assert coalitions(nx.complete_graph(6), thresholds={1: 2}) == [3, 2, 2, 2, 2, 2]


def test_single_terms_are_counted_entry_by_entry():
    matrix = 9 * np.eye(9)
    matrix[0, [3, 4]] = 1  # two entries, but both peer 2's
    matrix[1, [5, 6, 7]] = 1
    found = audited(matrix, peers=3)
    assert [(peer.single_term_sums, peer.sums) for peer in found] == [(1, 2), (0, 0), (0, 0)]
    assert [peer.coalition for peer in found] == [None, 1, 2]


def test_a_receiver_with_enough_equations_solves_for_its_senders():
    matrix = 9 * np.eye(6)
    matrix[0, [2, 4]], matrix[1, [2, 4]] = (1, 2), (3, 1)
    found = audited(matrix, peers=3)
    assert [peer.coalition for peer in found] == [None, 1, 1]
    assert "solve" in found[1].how and not found[0].single_term_sums
    matrix[:2, [3, 5]] = [[5, 1], [1, 7]]  # two more unknowns in the same two equations
    assert [peer.coalition for peer in audited(matrix, peers=3)] == [None, 2, 2]


def test_equal_weights_let_one_sum_be_taken_from_another():
    matrix = 9 * np.eye(10)
    matrix[0, [2, 4, 6, 8]] = matrix[1, [2, 4, 6]] = 1
    assert [peer.coalition for peer in audited(matrix, peers=5)] == [None, 3, 3, 3, 1]


def test_each_accomplice_takes_an_unknown_out_of_the_receivers_equations():
    matrix = 9 * np.eye(15)
    matrix[:3, 3::3] = np.random.default_rng(0).uniform(1, 2, (3, 4))
    assert [peer.coalition for peer in audited(matrix, peers=5, threshold=4)] == [None, 2, 2, 2, 2]


@pytest.mark.parametrize("seed", range(4))
def test_the_unknowns_that_follow_from_a_peers_own_result(seed):
    """An unknown is known just if it has no part in the null space of the peer's rows."""
    rng = np.random.default_rng(seed)
    matrix = (rng.random((24, 24)) < 0.09) * rng.choice([1.0, 2.0], (24, 24)) + 30 * np.eye(24)
    known = np.zeros((4, 24), bool)
    for peer, rows in enumerate(np.split(np.arange(24), 4)):
        others = np.delete(np.arange(24), rows)
        null = scipy.linalg.null_space(matrix[np.ix_(rows, others)])
        known[peer, others] = np.abs(null).max(axis=1) < 1e-9
    found = audited(matrix, 4)
    assert [peer.learns for peer in found] == known.sum(axis=1).tolist() and known.any()
    assert [peer.learnt for peer in found] == known.any(axis=0).reshape(4, 6).sum(axis=1).tolist()
    assert all(peer.coalition == 1 for peer in found if peer.learnt)


@pytest.mark.parametrize(
    ("peers", "settings", "size"),
    [(8, {}, 3), (4, {}, 2), (8, {"threshold": 4}, 4), (8, {"method": "cgls"}, 1)],
)
def test_a_regression_falls_to_its_committee_or_to_one_peer(peers, settings, size):
    found = Audited.of_plan(table_plan(R, Y, peers, **settings)).peers
    assert [peer.coalition for peer in found] == [size] * peers


def test_a_zero_start_is_not_rated_by_its_scheme():
    assert coalitions(nx.complete_graph(8), start="zero") == [1] * 8
