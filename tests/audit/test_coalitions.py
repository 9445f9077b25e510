"""Coalitions worked out on paper."""

import networkx as nx
import numpy as np
import pytest

from peer.audit.coalitions import audit
from peer.jobs.flows import Flows
from tests.support.networks import plan_for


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
