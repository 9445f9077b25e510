"""Each job and scheme on real data and real processes."""

import json
import signal
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from tests.support.commands import run, wait_until
from tests.support.reference import (
    direct,
    dominant,
    error,
    load_matrix,
    parse_result,
    save_matrix,
    sums_of_products,
    textbook_jacobi,
)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("mesh1e1.mat.txt", "cg"),
        ("fs_183_1.mtx", "jacobi"),
        ("Trefethen_500.mat.txt", "cg"),
        ("pts5ldd03.mtx", "cg"),
        ("LFAT5.mtx", "cg"),
        ("gr_30_30.mtx", "cg"),
        ("494_bus.mtx", "cg"),
        ("cage5.mtx", "cgls"),
        ("bcsstk01.mtx", "cg"),
        ("west0067.mtx", "cgls"),
    ],
)
def test_the_defaults_match_scipy(data, name, method, hosting):
    done = run("peer", "run", "solve", data / "matrices" / name, *hosting)
    assert error(parse_result(done.stdout)[1], direct(load_matrix(data / "matrices" / name))) < 1e-8
    assert f"auto chose {method}: " in done.stderr


def test_a_singular_matrix_has_no_answer(data):
    done = run("peer", "run", "solve", data / "matrices/plsk1919.mtx", expect=3)
    assert "singular" in done.stderr and not done.stdout


@pytest.mark.long
def test_a_masked_paillier_solve_with_full_sized_keys(data):
    """The compose test runs the same job every time."""
    path = data / "matrices/mesh1e1.mat.txt"
    done = run("peer", "run", "solve", path, "--scheme", "paillier")
    assert error(parse_result(done.stdout)[1], direct(load_matrix(path))) < 1e-8
    assert "scheme paillier, masked start" in done.stderr


@pytest.mark.parametrize("name", ["well1033.mtx.gz", "ash219.mtx"])
def test_least_squares_matches_numpy(data, tmp_path, name, hosting):
    matrix = load_matrix(data / "matrices" / name).toarray()
    path = data / "matrices/well1033_rhs1.mtx.gz"
    if name == "ash219.mtx":
        np.savetxt(path := tmp_path / "b.txt", rhs := np.sin(np.arange(219.0))[:, None])
    else:
        rhs = load_matrix(path).toarray()
    done = run("peer", "run", "lstsq", data / "matrices" / name, "--rhs", path, *hosting)
    assert error(parse_result(done.stdout)[1], np.linalg.lstsq(matrix, rhs)[0]) < 1e-8


def test_products_match_numpy(tmp_path):
    rng = np.random.default_rng(0)
    values, nodes, weight = (
        rng.normal(size=(12, 3)),
        rng.integers(0, 12, (90, 3)),
        rng.normal(size=90),
    )
    np.savetxt(tmp_path / "pairs", np.column_stack([nodes, weight]), "%d,%d,%d,%.17g")
    np.savetxt(tmp_path / "values", np.column_stack([range(12), values]))
    words = ("run", "product", tmp_path / "pairs", "--values", tmp_path / "values")
    done = run("peer", *words, "--processes", 2, "--report", tmp_path / "report.html")
    expected = sums_of_products(np.column_stack([nodes, weight]), values)
    assert error(parse_result(done.stdout)[1], expected) < 1e-14
    assert "must take several from one process" in done.stderr
    assert "are paired" in (tmp_path / "report.html").read_text()
    refused = run("peer", *words, "--threshold", 5, expect=2)
    assert "peer 1 has 7 of the 9 helpers" in refused.stderr
    refused = run("bootstrap", "init", "product", "--dir", tmp_path / "n", "--peers", 5, expect=2)
    assert "has 4 of the 5 helpers" in refused.stderr


@pytest.mark.parametrize(("scheme", "peers"), [("shamir", 4), ("paillier", 2)])
def test_a_verified_job(tmp_path, scheme, peers):
    matrix = dominant(4, density=1)
    words = ("--scheme", scheme, "--verify", "--peers", peers, "--rounds", 2)
    done = run("peer", "run", "solve", save_matrix(tmp_path / "a.mtx", matrix), *words)
    assert error(parse_result(done.stdout)[1], textbook_jacobi(matrix, np.ones((4, 1)), 2)) < 1e-14
    assert f"scheme {scheme}, verified" in done.stderr


def test_regression_on_a_table(tmp_path):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(200, 2)) * [1e-3, 1e3], rng.integers(1990, 2020, 200)])
    y = x @ [2000, -0.003, 0.5] - 900 + rng.normal(size=200)
    table = np.column_stack([x[:, 0], y, x[:, 1:]])
    np.savetxt(tmp_path / "t.csv", table, delimiter=",", header="dose,Y,=cost,year", comments="")
    done = run("peer", "run", "lstsq", tmp_path / "t.csv", "--target", "y", "--intercept")
    found = dict(line.split(",") for line in done.stdout.splitlines()[1:])
    assert list(found) == ["dose", "'=cost", "year", "intercept"]
    expected = np.linalg.lstsq(np.column_stack([x, np.ones(200)]), y)[0]
    assert [float(value) for value in found.values()] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("options", [(), ("--directed", "--mean", "--scheme", "mask")])
def test_sum_matches_a_sparse_product(data, tmp_path, options):
    path = data / "topologies/p2p-Gnutella08.txt"
    graph = nx.read_edgelist(path, nodetype=int, create_using=nx.DiGraph if options else nx.Graph)
    graph.add_nodes_from([7000, 7001])
    nodes = list(graph)
    values = np.random.default_rng(0).normal(size=(len(nodes), 3)) * [1e-12, 1, 1e12]
    np.savetxt(tmp_path / "v.txt", np.column_stack([nodes, values]), "%d %.17g %.17g %.17g")
    done = run("peer", "run", "sum", path, "--values", tmp_path / "v.txt", *options)

    ids, found = parse_result(done.stdout)
    into = nx.to_scipy_sparse_array(graph, nodes).T
    lone = into.sum(axis=1) == 0
    expected = (into @ values)[~lone] / (into.sum(axis=1)[~lone, None] if options else 1)
    assert ids.tolist() == nodes and error(found[~lone], expected) < 1e-14
    assert lone.any() and (np.isnan(found[lone]) if options else found[lone] == 0).all()


def test_the_dealer_is_needed_once(deployment, tmp_path, small_keys):
    matrix = dominant(4, density=1)
    deployment.split(save_matrix(tmp_path / "a.mtx", matrix), "--key-bits", 512)
    deployment.start()
    assert "peers 1, 2, 3, 4 refused" in deployment.submit("--scheme", "none", expect=3).stderr
    assert "`keydealer start" in deployment.submit("--scheme", "paillier", expect=3).stderr

    arguments = ("start", "--dir", "keydealer", "--bootstrap", deployment.address)
    dealer = deployment.spawn("dealer", "keydealer", *arguments)
    wait_until(lambda: deployment.status()["dealer_online"])
    report = tmp_path / "report.json"
    for dealt in (True, False):
        deployment.submit("--scheme", "paillier", "--report", report)
        assert json.loads(report.read_text())["keys_dealt"] == dealt
        assert error(deployment.solution(), direct(matrix)) < 1e-10
        dealer.send_signal(signal.SIGTERM)
        assert dealer.wait(30) == 0
    other = deployment.submit("--scheme", "paillier", "--threshold", 2, expect=3)
    assert "no Paillier keys for these committees" in other.stderr

    (stored,) = deployment.folder.glob("peer-2/keys/*")
    share = json.loads(stored.read_text())["keys"][0]["share"]
    assert stored.stat().st_mode & 0o777 == 0o600 and "dealing" in deployment.log("dealer")
    holders = [f for f in tmp_path.rglob("*") if f.is_file() and share.encode() in f.read_bytes()]
    assert holders == [stored]


def test_perturb_is_labelled_and_reports_its_floor(tmp_path):
    path = save_matrix(tmp_path / "a.mtx", dominant(3, density=1))
    done = run("peer", "run", "solve", path, "--scheme", "perturb", "--noise", 1e-6)
    assert "weak baseline" in done.stderr and "stopped at its noise floor" in done.stderr


@pytest.mark.parametrize("job", ["sum", "solve"])
def test_the_audit_of_a_real_topology(data, job):
    path = data / "topologies/as20000102.txt"
    report = json.loads(run("peer", "audit", job, path, "--peers", "all", "--json").stdout)
    graph = nx.read_edgelist(path, nodetype=int)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    assert report["single_term_peers"] == sum(degree == 1 for _, degree in graph.degree)
    # Three helpers will do, unless a neighbour and its other senders are fewer.
    expected = [min(3, *(graph.degree[other] for other in graph[node])) for node in sorted(graph)]
    assert [peer["coalition"] for peer in report["peers"]] == expected


def test_the_audit_of_folders(deployment, tmp_path):
    deployment.split(save_matrix(tmp_path / "a.mtx", dominant(6, density=1)), "--threshold", 4)
    for folder, count in [(deployment.folder, 6), (deployment.folder / "peer-2", 1)]:
        report = json.loads(run("peer", "audit", "--dir", folder, "--json").stdout)
        assert [peer["coalition"] for peer in report["peers"]] == [4] * count
        assert report["discloses"].keys() == {"graph", "weights", "global_sums"}


SCRIPT = """
import asyncio, numpy as np, scipy.sparse, peer
A, b = np.array([[4.0, 1], [2, 3]]), np.array([[1.0, 0], [2, 5]])

async def main():
    return peer.solve(scipy.sparse.csr_matrix(A), b)

first, second = peer.solve(A, b[:, 0]), asyncio.run(main())
np.testing.assert_allclose(first.x, np.linalg.solve(A, b[:, 0]), rtol=1e-9, strict=True)
np.testing.assert_allclose(second.x, np.linalg.solve(A, b), rtol=1e-9, strict=True)
print(first.report["processes"], second.report["scheme"])
"""


def test_solve_from_a_script_with_no_guard_and_inside_asyncio(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("2 shamir\n", "")
