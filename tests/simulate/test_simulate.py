"""The simulator, against the real network, SciPy and Python's integers."""

import json
import math
import subprocess

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

from peer.crypto import field
from peer.crypto.field import P
from peer.errors import JobError
from peer.net.mesh import Mesh
from peer.net.settings import Settings
from peer.schemes.arithmetic.seeds import Seeds
from peer.schemes.committees import form_committees, mask_partners
from peer.simulate import kernels, sums
from peer.simulate.experiment import Experiment
from peer.simulate.graphs import STAND_INS, Piece, Shape
from peer.simulate.ranks import Ranks
from tests.support.commands import BIN, command, run
from tests.support.networks import loopback, plan_for
from tests.support.reference import error, parse_result, textbook_jacobi
from tests.support.shares import elements, integers

KARATE = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
A, B = np.diag(KARATE.sum(axis=1) + 1) - KARATE, 1.0 + np.arange(34)[:, None] % 10


def simulate(**settings):
    (piece,) = Piece.cut(csr_array(KARATE), 1)
    return Experiment(piece, Settings(rounds=8, **settings), Ranks()).run(lambda _: None)


@pytest.fixture
def karate(tmp_path):
    nx.write_edgelist(nx.karate_club_graph(), tmp_path / "karate.txt", data=False)
    return tmp_path / "karate.txt"


@pytest.mark.parametrize(
    "settings", [{}, pytest.param({"threshold": 4, "committee": "all"}, marks=pytest.mark.long)]
)
@pytest.mark.slow
async def test_results_and_share_counts_equal_the_real_networks(tmp_path, monkeypatch, settings):
    counts, exchange, draw = {"S3": 0, "S5": 0, "seeded": 0}, Mesh.exchange, Seeds.draw

    async def counted(mesh, peer, label, outgoing, *rest):
        if label in counts:
            counts[label] += sum(map(len, outgoing.values())) // field.ELEMENT_BYTES
        return await exchange(mesh, peer, label, outgoing, *rest)

    def drawn(seeds, round_, sizes):
        counts["seeded"] += sum(sizes.values()) // field.ELEMENT_BYTES
        return draw(seeds, round_, sizes)

    monkeypatch.setattr(Mesh, "exchange", counted)
    monkeypatch.setattr(Seeds, "draw", drawn)
    async with loopback(plan_for(A, B, processes=34, rounds=8, **settings), tmp_path / "n") as real:
        await real.submit()
    x, figures = simulate(**settings)
    assert error(x[:, None], real.solution()) < 1e-14
    shares = counts["S3"] + counts["seeded"] // 2  # both ends draw them
    assert (figures["shares"], figures["helper_sums"]) == (shares, counts["S5"])


@pytest.mark.parametrize("scheme", ["none", "mask", "shamir", "perturb"])
def test_every_scheme_follows_textbook_jacobi(scheme):
    x, figures = simulate(scheme=scheme)
    off = error(x[:, None], textbook_jacobi(A, B, 8))
    assert 1e-5 < off < 1e-1 if scheme == "perturb" else off < 1e-14
    assert figures["max_error"] == pytest.approx(off, rel=1e-6, abs=1e-14)


def test_a_wrong_sum_is_not_reported_as_a_time(monkeypatch):
    monkeypatch.setitem(sums.SUMS, "shamir", sums.SUMS["perturb"])
    with pytest.raises(JobError, match="off plain Jacobi"):
        simulate()


@pytest.mark.parametrize("threshold", [1, 2, 3, 6])
def test_each_helper_gets_the_sum_of_real_shares(threshold):
    rng, starts = np.random.default_rng(threshold), np.array([0, 1, 256, 300, 900, 901])
    messages, random = (
        field.from_bytes(rng.bytes(16 * 901 * n)).copy() for n in (1, threshold - 1)
    )
    random[::3], messages[::5] = 2**64 - 1, 2**64 - 1  # every carry
    messages = messages & elements([P])
    rows = np.array([n % 2**127 for n in integers(np.r_[messages, random])], object).reshape(
        -1, 901
    )
    found = kernels.share_and_add(messages, random, starts, threshold, 7)
    for helper in range(7):
        shares = sum(math.comb(helper + 1, order) * row for order, row in enumerate(rows))
        assert [n % P for n in integers(found[helper])] == list(
            np.add.reduceat(shares, starts[:-1]) % P
        )


@pytest.mark.parametrize("threshold", [2, 3, 5])
def test_there_is_a_mask_for_each_of_the_real_networks_pairs(threshold):
    links = {
        node: np.flatnonzero(row).tolist()
        for node, row in enumerate(np.pad(KARATE, (1, 0)))
        if node
    }
    settings, alone = Settings(scheme="mask", threshold=threshold), {peer: peer for peer in links}
    partners = [
        mask_partners(c, alone).values() for c in form_committees(links, alone, settings).values()
    ]
    batches = sums.Batch.all_of(Piece.cut(csr_array(KARATE), 1)[0], settings)
    assert 2 * sum(b.masks for b in batches) == sum(len(p) for lists in partners for p in lists)


@pytest.mark.parametrize("shape", [STAND_INS["dimes"], Shape(3000, 100_000, items=200)])
def test_a_generated_graph_is_simple_skewed_and_the_same_in_pieces(shape):
    whole = Piece.generated(shape)
    graph = csr_array((np.ones(len(whole.senders)), whole.senders, whole.starts))
    graph.sum_duplicates()
    assert graph.shape == (shape.nodes,) * 2 and graph.nnz == 2 * shape.edges == graph.sum()
    assert not graph.diagonal().any() and not (graph != graph.T).nnz
    assert whole.degrees.min() >= 1 and whole.degrees.max() > 20 * whole.degrees.mean()
    if shape.items:
        assert graph[: shape.items, shape.items :].nnz == shape.edges
    pieces = [Piece.generated(shape, rank, 4) for rank in range(4)]
    assert np.array_equal(np.concatenate([piece.senders for piece in pieces]), whole.senders)
    assert max(len(piece.senders) for piece in pieces) < 0.3 * len(whole.senders)


@pytest.mark.slow
def test_one_rank_and_four_agree(karate, tmp_path):
    def launch(ranks, *words):
        words = [BIN / "mpiexec", "-n", str(ranks), *command("peer", "simulate", *words)]
        return subprocess.run(words, capture_output=True, text=True, timeout=300)

    found = []
    for ranks in (1, 4):
        done = launch(ranks, karate, "--out", tmp_path / "x.csv", "--report", tmp_path / "r.json")
        assert done.returncode == 0 and done.stdout.count("8 rounds under shamir") == 1, done.stderr
        report = json.loads((tmp_path / "r.json").read_text())
        assert report["ranks"] == ranks
        found.append((report["shares"], parse_result((tmp_path / "x.csv").read_text())[1]))
    assert found[0][0] == found[1][0] and error(found[0][1], found[1][1]) < 1e-14
    assert error(found[1][1], textbook_jacobi(A, B, 8)) < 1e-14
    # Only the first rank reads the file, and the others must not wait for it.
    done = launch(2, tmp_path / "none.txt")
    assert done.returncode == 2 and "cannot read" in done.stderr


@pytest.mark.slow
def test_paillier_is_labelled_an_estimate(karate, tmp_path, small_keys):
    words = ("simulate", karate, "--scheme", "paillier", "--key-bits", 512)
    assert "estimate, from a sample" in run("peer", *words, "--report", tmp_path / "r.json").stdout
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["estimate"] and report["max_error"] < 1e-14 and report["solve_seconds"] > 0
    table = run("peer", "bench", "--key-bits", 512).stdout.splitlines()
    assert [row.split("|")[1].strip() for row in table[2:]] == [
        "perturb",
        *["shamir"] * 2,
        *["paillier"] * 4,
    ]
