"""Trust on real data and real processes."""

import networkx as nx
import pytest

from tests.support.commands import run
from tests.support.filtering import distance, pagerank, parse_csv, rows_of, solved_pagerank

pytestmark = pytest.mark.slow

ALPHA, ADVOGATO, FILMTRUST = (
    "soc-sign-bitcoinalpha.csv.gz",
    "out.advogato.gz",
    "filmtrust-trust.txt",
)
KARATE = [(str(a + 1), str(b + 1), 1) for a, b in nx.karate_club_graph().to_directed().edges]


def ranked(*words):
    done = run("peer", "run", "trust", *words)
    return dict(parse_csv(done.stdout, "id", "value")), done.stderr


def assert_right(found, rows):
    """Each score is rounded to the tolerance, and the distance adds that up over all of them."""
    for expected in (pagerank(rows), solved_pagerank(rows)):
        assert distance(found, expected) < 1e-8
        assert found == pytest.approx(expected, abs=3e-12, rel=0)


@pytest.mark.parametrize("name", [ALPHA, pytest.param(ADVOGATO, marks=pytest.mark.long), FILMTRUST])
def test_sealed_scores_match_networkx_and_scipy(data, name, sealed_hosting):
    found, said = ranked(data / "trust" / name, *sealed_hosting)
    assert_right(found, rows_of(data / "trust" / name))
    assert "sealed with a threshold" in said


def test_sealed_with_a_peer_for_each_account(data, sealed_hosting):
    found, said = ranked(data / "trust/karate.mtx", "--peers", "all", *sealed_hosting)
    assert_right(found, KARATE)
    assert "34 peers" in said


@pytest.mark.parametrize("name", [ALPHA, pytest.param(ADVOGATO, marks=pytest.mark.long), FILMTRUST])
def test_jacobi_matches_networkx(data, name, hosting):
    found, _ = ranked(data / "trust" / name, "--method", "jacobi", *hosting)
    assert distance(found, pagerank(rows_of(data / "trust" / name))) < 1e-9


@pytest.mark.long
def test_jacobi_with_a_peer_for_each_account(data, hosting):
    found, said = ranked(
        data / "trust/karate.mtx", "--peers", "all", "--method", "jacobi", *hosting
    )
    assert distance(found, pagerank(KARATE)) < 1e-9 and "34 peers" in said
