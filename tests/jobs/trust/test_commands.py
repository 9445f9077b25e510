"""Trust on real data and real processes."""

import networkx as nx
import pytest

from tests.support.commands import run
from tests.support.filtering import (
    distance,
    pagerank,
    parse_csv,
    rows_of,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["soc-sign-bitcoinalpha.csv.gz", "out.advogato.gz", "filmtrust-trust.txt"]
)
def test_trust_matches_networkx(data, name, hosting):
    done = run("peer", "run", "trust", data / "trust" / name, *hosting)
    found = parse_csv(done.stdout, "id", "value")
    assert distance(dict(found), pagerank(rows_of(data / "trust" / name))) < 1e-9


@pytest.mark.slow
def test_trust_with_a_peer_for_each_account(data, hosting):
    done = run("peer", "run", "trust", data / "trust/karate.mtx", "--peers", "all", *hosting)
    links = nx.karate_club_graph().to_directed().edges
    expected = pagerank([(str(a + 1), str(b + 1), 1) for a, b in links])
    assert distance(dict(parse_csv(done.stdout, "id", "value")), expected) < 1e-9
    assert "34 peers" in done.stderr
