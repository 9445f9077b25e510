import itertools
import math

import networkx as nx
import pytest

from peer.errors import InputError
from peer.net.settings import Settings
from peer.schemes.committees import form_committees, mask_partners, proposals, sum_partners

STAR = {1: list(range(2, 22))} | {leaf: [1] for leaf in range(2, 22)}
APART = {peer: peer for peer in STAR}


def test_threshold_and_committee_are_cut_to_the_degree():
    found = form_committees(STAR | {22: []}, APART | {22: 22}, Settings())
    assert [(found[p].threshold, len(found[p].helpers)) for p in (1, 2, 22)] == [
        (3, 8),
        (1, 1),
        (0, 0),
    ]
    assert form_committees(STAR, APART, Settings(committee="all"))[1].helpers == tuple(STAR[1])


@pytest.mark.parametrize(("processes", "helpers"), [(1, 3), (2, 3), (5, 5), (10, 8)])
def test_helpers_come_from_different_processes(processes, helpers):
    party_of = {peer: (peer - 2) * processes // 20 for peer in STAR}
    found = form_committees(STAR, party_of, Settings())[1].helpers
    assert len(found) == helpers
    assert len({party_of[helper] for helper in found}) == min(helpers, processes)


def test_a_peer_is_told_only_of_its_neighbours_and_theirs():
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(60, 4, 0.2, seed=1), lambda n: n + 1)
    party_of = {peer: f"{peer:064x}" for peer in graph}
    offers = proposals("job", 1, nx.to_dict_of_lists(graph), party_of, Settings())
    for peer in graph:
        offer = offers[party_of[peer]]
        (own,) = offer.slices
        told = set(offer.party_of).union(*((*c.helpers, *c.senders) for c in own.around))
        assert set(graph[peer]) <= told <= set(nx.ego_graph(graph, peer, 2))


@pytest.mark.parametrize("count", [2, 3, 8, 33, 100])
def test_sum_partners_are_few_mutual_and_hard_to_cut(count):
    parties = [str(k) for k in range(count)]
    graph = nx.DiGraph({party: sum_partners(parties, k) for k, party in enumerate(parties)})
    assert nx.reciprocity(graph) == 1 and not nx.number_of_selfloops(graph)
    assert graph.out_degree("0") <= 2 * math.ceil(math.log2(count))
    assert nx.node_connectivity(graph.to_undirected()) >= math.ceil(math.log2(count))


def test_each_peer_may_have_its_own_threshold():
    clique = {peer: [other for other in range(1, 7) if other != peer] for peer in range(1, 7)}
    found = form_committees(clique, APART, Settings(thresholds={2: 5, 3: 2}))
    assert [found[peer].threshold for peer in (1, 2, 3)] == [3, 5, 2]
    with pytest.raises(InputError, match="peer 9"):
        form_committees(clique, APART, Settings(thresholds={9: 2}))


@pytest.mark.parametrize("threshold", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("party", [lambda p: p, lambda p: p // 3, lambda p: p % 7, lambda p: p % 2])
def test_mask_partners_stay_connected_without_the_receiver_and_t_minus_1(threshold, party):
    star = {1: list(range(2, 14))} | {leaf: [1] for leaf in range(2, 14)}
    party_of = {peer: party(peer) for peer in star}
    hub = form_committees(star, party_of, Settings(scheme="mask", threshold=threshold))[1]
    graph = nx.DiGraph(mask_partners(hub, party_of))
    assert nx.reciprocity(graph) == 1 and not nx.number_of_selfloops(graph)
    for colluders in itertools.combinations(set(party_of.values()), threshold - 1):
        honest = [peer for peer in graph if party_of[peer] not in (party_of[1], *colluders)]
        assert not honest or nx.is_weakly_connected(graph.subgraph(honest))
