"""Each operator's own files, read against an outline, give the answer of the whole problem."""

import re

import networkx as nx
import numpy as np
import pytest
import trio
from sklearn.linear_model import Ridge

from peer.catalogue import JOBS
from peer.daemon.folder_setup import read_own
from peer.errors import InputError
from peer.jobs.custom.inputs import CustomDescription
from peer.jobs.lone_values import LoneLimits
from peer.jobs.lstsq.inputs import LeastSquaresDescription
from peer.jobs.product.inputs import ProductDescription
from peer.jobs.recommend.inputs import RecommendDescription
from peer.jobs.recommend.ratings import Ratings
from peer.jobs.solve.inputs import SolveDescription
from peer.jobs.sum.inputs import SumDescription
from peer.jobs.trust.inputs import TrustDescription
from peer.local.memory_network import run_in_memory
from peer.local.plan import Plan
from peer.net.messages import Brief
from peer.net.settings import Settings
from tests.support.networks import run_plan
from tests.support.reading import read_pairs
from tests.support.reference import direct, dominant, error, save_matrix


@pytest.fixture
def write(tmp_path):
    def write(name, rows):
        text = (
            rows if isinstance(rows, str) else "".join(",".join(map(str, r)) + "\n" for r in rows)
        )
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def own_files(data=None, rhs=None, **options):
    return data, {"rhs": rhs, **options}


def read(design, peer, files, **settings):
    links, outline = design.outline(print)
    brief = Brief(
        neighbours={other: len(links[other]) for other in links[peer]},
        settings=Settings(job=outline.job, **settings),
        outline=outline.seen_by(peer, links[peer]),
    )
    part = read_own(peer, brief, *files, print)
    return JOBS[outline.job].load(peer, part.arrays()) if outline.job in JOBS else part


def compute(design, files, limits=None, **settings):
    """Each id's row of the result."""
    links, outline = design.outline(print)
    parts = {peer: read(design, peer, files[peer], **settings) for peer in links}
    chosen = Settings(job=outline.job, **settings)
    if limits:
        parts = {peer: limits.applied_to(part) for peer, part in parts.items()}
    outcomes = trio.run(run_in_memory, links, chosen, lambda p, node: parts[p].run(node, chosen))
    results = [outcome.result for outcome in outcomes.values()]
    return {id_: row for r in results for id_, row in zip(r.ids, r.values, strict=True)}


@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "cgls"])
def test_solve_with_scattered_rows_any_ids_and_each_form_of_file(write, tmp_path, method):
    matrix, rhs = dominant(8, density=1).toarray(), np.random.default_rng(0).normal(size=(8, 2))
    held = {42: [0, 7], 7: [1, 2, 5], 900: [3], 3: [4, 6]}
    design = SolveDescription(
        topology=write("links", [(a, b) for a in held for b in held if a < b]),
        owners=write("owners", "row,peer\n1,42\n2-3,7\n4,900\n5,3\n6,7\n7,3\n8,42\n"),
    )
    only = {p: matrix * np.isin(range(8), rows)[:, None] for p, rows in held.items()}
    entries = [(i + 1, j + 1, matrix[i, j]) for i in held[42][::-1] for j in range(8)]
    np.save(tmp_path / "3.npy", only[3])
    data = {
        42: write("42", [("row", "col", "value"), *entries]),
        7: write("7", matrix[held[7]].tolist()),
        900: save_matrix(tmp_path / "900.mtx", only[900]),
        3: tmp_path / "3.npy",
    }
    files = {p: own_files(data[p], write(f"b{p}", rhs[rows].tolist())) for p, rows in held.items()}
    found = compute(design, files, method=method)
    assert error(np.array([found[str(i + 1)] for i in range(8)]), direct(matrix, rhs)) < 1e-9


def karate(write):
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda node: f"m{node}")
    owner = {node: int(node[1:]) % 4 + 1 for node in graph}
    return graph, owner, {"peers": 4, "owners": write("owners", owner.items())}


@pytest.mark.parametrize("directed", [False, True])
def test_sum_from_own_edges_or_the_public_graph(write, directed):
    graph, owner, shape = karate(write)
    edges = list(graph.edges(data="weight"))
    value = dict(zip(graph, np.random.default_rng(0).normal(size=34), strict=True))
    files = {
        p: own_files(
            write(f"e{p}", [e for e in edges if p == 1 or p in (owner[e[0]], owner[e[1]])]),
            values=write(f"v{p}", [(n, value[n]) for n in reversed(value) if owner[n] == p]),
        )
        for p in range(1, 5)
    }
    found = compute(SumDescription(**shape, directed=directed), files, LoneLimits(lone_values=True))
    graph = nx.DiGraph([(a, b, {"weight": w}) for a, b, w in edges]) if directed else graph
    expected = nx.to_numpy_array(graph, list(value)).T @ list(value.values())
    assert [found[node][0] for node in value] == pytest.approx(expected, abs=1e-10)


def test_products_from_each_peers_own_pairs(write):
    design = ProductDescription(peers=6, columns="x,y")
    x = np.random.default_rng(0).normal(size=(7, 2))
    values = {p: write(f"v{p}", [("id", "y", "x"), (p, x[p, 1], x[p, 0])]) for p in range(1, 7)}
    files = {p: own_files(values=path) for p, path in values.items()}
    files[2] = own_files(write("pairs", [(2, 1, 6, -3), (2, 2, 4, 1)]), values=values[2])
    found = compute(design, files)
    assert found["2"] == pytest.approx(x[2] * x[4] - 3 * x[1] * x[6]) and not found["1"].any()
    for row, message in [((3, 1, 6), "the receiver is '3'"), ((2, 1, 9), "it names '9', which")]:
        with pytest.raises(InputError, match=f"bad, line 1: {message}"):
            read(design, 2, own_files(write("bad", [row]), values=values[2]))


@pytest.mark.parametrize("pretrusted", [None, "m0,m5"])
def test_trust_with_a_peer_that_rates_no_one(write, pretrusted):
    graph, owner, shape = karate(write)
    graph = nx.DiGraph(graph)
    graph.remove_edges_from([edge for edge in graph.edges if owner[edge[0]] == 4])
    edges = list(graph.edges(data="weight"))
    files = {
        p: own_files(write(f"e{p}", [e for e in edges if owner[e[0]] == p])) for p in (1, 2, 3)
    }
    found = compute(TrustDescription(**shape, pretrusted=pretrusted), files | {4: own_files()})
    first = pretrusted and dict.fromkeys(pretrusted.split(","), 1)
    expected = nx.pagerank(graph, personalization=first, tol=1e-15, max_iter=1000)
    assert {node: row[0] for node, row in found.items()} == pytest.approx(expected, abs=1e-10)


def test_regression_with_columns_in_any_order(write):
    table = np.random.default_rng(0).normal(size=(30, 4))
    names, files = np.array(["area", "age", "price", "spare"]), {}
    for peer, rows in enumerate(np.split(table, [2, 5, 15, 22]), start=1):
        order = np.roll(range(4), peer)
        files[peer] = own_files(write(f"t{peer}", [names[order], *rows[:, order].tolist()]))
    found = compute(LeastSquaresDescription(5, "area,age", "price", True), files, ridge=0.5)
    model = Ridge(0.5).fit(table[:, :2], table[:, 2])
    expected = {"area": model.coef_[0], "age": model.coef_[1], "intercept": model.intercept_}
    assert {name: row[0] for name, row in found.items()} == pytest.approx(expected, abs=1e-9)


def test_least_squares_from_matrices(write, tmp_path):
    rng = np.random.default_rng(0)
    matrix, rhs = rng.normal(size=(12, 5)), rng.normal(size=(12, 1))
    files = {
        k + 1: own_files(
            save_matrix(tmp_path / f"{k}.mtx", matrix[k::3]), write(f"b{k}", rhs[k::3])
        )
        for k in range(3)
    }
    found = compute(LeastSquaresDescription(3, "5"), files)
    assert (
        error(np.array([found[str(k + 1)] for k in range(5)]), np.linalg.lstsq(matrix, rhs)[0])
        < 1e-9
    )


def test_recommend_agrees_with_a_split_of_the_same_ratings(write, monkeypatch):
    for module in ("baselines", "sealed"):
        monkeypatch.setattr(f"peer.jobs.recommend.{module}.NOISE", 0)
    rng = np.random.default_rng(0)
    rows = [(u, f"i{i}", rng.integers(1, 6)) for u in range(40) for i in rng.permutation(12)[:7]]
    whole = Ratings.checked(read_pairs(write("all", rows), graph=False), 2)
    expected, _ = run_plan(Plan.make(whole, Settings(job="recommend"), "3", None))
    items = write("items", [("movieId", "title"), *((f"i{i}", '"A, B"') for i in range(12))])
    files = {
        p: own_files(write(f"r{p}", [row for row in rows if row[0] % 10 == p - 1]), top=2)
        for p in range(1, 11)
    }
    found = compute(RecommendDescription(10, items, (1.0, 5.0)), files)
    in_order = sorted(found, key=lambda pair: int(pair[0]))
    assert error(np.array([found[pair] for pair in in_order]), expected) < 1e-8


def test_a_custom_job_on_a_ring(write):
    code = write("job.py", "async def near(node, data):\n    return await node.neighbour_sum(data)")
    design = CustomDescription("near", topology=write("ring", "1 2\n2 3\n3 4\n4 1\n"))
    files = {p: own_files(write(f"d{p}", f"{10**p}\n"), code=code) for p in range(1, 5)}
    assert compute(design, files)["1/1"] == pytest.approx([10100])


def test_a_peer_is_told_only_the_ids_of_its_neighbours(write):
    links, outline = TrustDescription(
        topology=write("path", "1 2\n2 3\n3 4\n"), pretrusted="1,2"
    ).outline(print)
    seen = outline.seen_by(1, links[1])
    assert (seen.holds, seen.pretrusted) == ({1: {"1": 1}, 2: {"2": 2}}, ("1",))


def test_values_are_matched_by_name_and_rows_by_number(write):
    design = SumDescription(peers=3, columns="price,qty")
    graph, texts = write("g", "1 2\n1 3\n2 3\n"), ["qty,price\n1,1,10", "qty,price\n2,2,20"]
    texts.append("price,spare,qty\n3,30,0,3")
    files = {p: own_files(graph, values=write(f"v{p}", f"id,{texts[p - 1]}")) for p in (1, 2, 3)}
    assert compute(design, files)["1"] == pytest.approx([50, 5])

    design = SolveDescription(peers=2, owners=write("o", "peer,row,note\n2,1,a\n1,2-3,b\n"))
    files = own_files(write("a", HEAD + "2,2,5\n3,3,1\n"), write("b", "row,value\n2,30\n3,40\n"))
    assert read(design, 1, files).block.rhs.tolist() == [[30], [40]]
    with pytest.raises(InputError, match="could be values or the rows' numbers"):
        read(design, 2, own_files(write("a", "1,1,5\n")))


def test_a_catalogue_is_found_below_a_title_and_in_any_column(write):
    text = 'Our films\ntitle;movieId\nUp, again;30\n"Heat; 2";4\n'
    assert RecommendDescription(2, write("items", text), (1, 5)).outline(print)[1].items == (
        "4",
        "30",
    )


HEAD = "row,col,value\n"
OWN = HEAD + "3,3,2\n4,4,1\n"


@pytest.mark.parametrize(
    ("job", "given", "message"),
    [
        (
            "solve",
            {"data": HEAD + "1,1,2\n2,2,2\n"},
            "entries in row 1, but this peer holds rows 3, 4",
        ),
        ("solve", {"data": HEAD + "3,3,2\n"}, "nothing in row 4"),
        ("solve", {"data": HEAD + "3,3,2\n4,4,1\n4,8,1\n"}, "unknown 8, which neither"),
        ("solve", {"data": HEAD + "3,3,2\n4,4,1\n4,9,1\n"}, "unknown 9, which neither"),
        # The first entry counts the others, just as a size line would.
        ("solve", {"data": "4 4 2\n3 3 1\n4 3 1\n"}, "begin it with the line row,col,value"),
        ("solve", {"data": HEAD + "3,3,2\n4,4,1\n", "rhs": "1\n2\n3\n"}, "has 3 rows, but"),
        ("solve", {"data": HEAD, "values": "a,1\n"}, "takes no --values"),
        ("solve", {}, "needs this peer's data file"),
        ("sum", {"data": "1 2\n", "values": "1,5\n2,6\n"}, "has a value for '1'"),
        ("sum", {"data": "1 2\n2 4\n", "values": "2,6\n"}, "line 2 names '4', which neither"),
        ("sum", {"data": "01 02\n", "values": "2,6\n"}, "touches this peer's node 2"),
        ("sum", {"data": "1 2\n", "values": "2,6,7\n"}, "name them all with --columns"),
        ("solve", {"data": OWN, "rhs": "3 30\n4 40\n"}, "could be values or the rows' numbers"),
        ("solve", {"data": OWN, "rhs": "id,value\n1,30\n2,40\n"}, "line 2: expected the id 3"),
        ("trust", {"data": "2 1\n1 2\n"}, "line 2: the rater is '1'"),
        ("trust", {"data": "2 1\n2 zz\n"}, "line 2 names 'zz'"),
        ("lstsq", {"data": "a,c,y\n1,2,3\n"}, "has no column 'b'"),
        ("recommend", {"data": "u,i1,3\nu,i9,3\n", "predict": "u,i2\n"}, "line 2: 'i9' is not in"),
        (
            "recommend",
            {"data": "u,i1,3\nu,i2,7\n", "predict": "u,i2\n"},
            "line 2: the rating is out",
        ),
    ],
)
def test_an_operators_mistakes_are_named(write, job, given, message):
    path = write("path", "1 2\n2 3\n3 4\n")
    design = {
        "solve": SolveDescription(topology=path, owners=write("o", "1-2,1\n3-4,2\n5-6,3\n7-8,4\n")),
        "sum": SumDescription(topology=path),
        "trust": TrustDescription(topology=path),
        "lstsq": LeastSquaresDescription(2, "a,b", "y"),
        "recommend": RecommendDescription(2, write("items", "i1\ni2\n"), (1, 5)),
    }[job]
    with pytest.raises(InputError, match=re.escape(message)):
        read(design, 2, own_files(**{name: write(name, text) for name, text in given.items()}))


@pytest.mark.parametrize(
    ("links", "owners", "message"),
    [
        ("1 2\n2 x\n", None, "line 2: 'x' is not a peer's id"),
        ("0 1\n1 2\n", None, "line 1: '0' is not a peer's id"),
        ("1 2\n2 4\n", None, "no peer holds row 3"),
        ("1 2\n", "1-2,1\n2-3,2\n", "line 2: '2' is listed twice"),
        ("1 2\n", "1,1\n2,3\n", "to peer 3, which is not in the topology"),
        ("1 2\n", "1-2,1\n", "gives peer 2 nothing"),
        ("1 2\n", "1,1\n3-2,2\n", "is not a row"),
        ("1 2\n", "1,1\n2,1.5\n", "'1.5' is not a peer's id"),
        ("1 2\n", "1,1\n2-999999999,2\n", "past the limit"),
    ],
)
def test_an_organisers_mistakes_are_named(write, links, owners, message):
    design = SolveDescription(topology=write("links", links), owners=owners and write("o", owners))
    with pytest.raises(InputError, match=re.escape(message)):
        design.outline(print)


def test_trust_from_each_peers_undirected_edges(write):
    graph, owner, shape = karate(write)
    edges = list(graph.edges(data="weight"))
    mine = {p: [e for e in edges if p in (owner[e[0]], owner[e[1]])] for p in range(1, 5)}
    files = {p: own_files(write(f"e{p}", mine[p]), undirected=True) for p in mine}
    found = compute(TrustDescription(**shape), files)
    expected = nx.pagerank(graph, tol=1e-15, max_iter=1000)
    assert {node: row[0] for node, row in found.items()} == pytest.approx(expected, abs=1e-10)
