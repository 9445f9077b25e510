"""The HTML report."""

import json
import re
from html.parser import HTMLParser

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import KDTree

from peer.audit.audited import Audited
from peer.net.messages import Map
from peer.net.settings import Settings
from peer.report import figures
from peer.schemes.committees import stand_in
from tests.support.commands import run
from tests.support.leaks import shows
from tests.support.reference import dominant, save_matrix


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(file.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]


@pytest.mark.slow
def test_ids_stay_text_and_colours_follow_the_audit(tmp_path):
    ids = ["<b>x</b>", "</title><script>alert(1)</script>", "a&amp;{{7*7}}", "d", "leaf"]
    edges = [(a, b) for a in ids[:4] for b in ids[:4] if a < b] + [("d", "leaf")]
    (graph := tmp_path / "graph.csv").write_text("".join(f"{a}\t{b}\n" for a, b in edges))
    values = np.random.default_rng(0).uniform(1, 2, 5)
    (tmp_path / "v.csv").write_text(
        "".join(f"{i}\t{v}\n" for i, v in zip(ids, values, strict=True))
    )
    words = ("sum", graph, "--values", tmp_path / "v.csv")
    result = run("peer", "run", *words, "--report", file := tmp_path / "r.html").stdout
    page = Page(file)
    assert all(id_ in page.text for id_ in ids)
    assert not {"b", "script", "link", "img"} & {tag for tag, _ in page.tags}
    assert not re.search(r"src=|href=|url\(|//", file.read_text())
    private = np.r_[values, [float(row.split(",")[-1]) for row in result.splitlines()[1:]]]
    assert not shows(file.read_bytes(), private) and shows(result.encode(), private)

    audit = json.loads(run("peer", "audit", *words, "--json").stdout)["peers"]
    alone = sum(peer["coalition"] == 1 for peer in audit)
    assert alone == 1 == sum(dot["fill"] == "#c1271a" for dot in page.all("circle"))
    assert all(peer["how"] in page.text for peer in audit)


@pytest.mark.slow
def test_an_organiser_elsewhere_gets_the_page(deployment, tmp_path):
    deployment.split(save_matrix(tmp_path / "a.mtx", dominant(6, density=1)), "--peers", 3)
    deployment.start()
    (away := tmp_path / "away").mkdir()
    for name in ("organiser.token", "job.toml"):
        (away / name).write_bytes((deployment.home.path / name).read_bytes())
    words = ("--dir", away, "--bootstrap", deployment.address, "--report", away / "r.HTML")
    run("bootstrap", "submit", *words)
    page, report = Page(away / "r.HTML"), deployment.home.record().report
    assert len(page.all("polyline")[0]["points"].split()) == len(report["history"]) >= 10
    assert report["history"][-1][::2] == (report["rounds"], report["residual"])
    assert len(page.all("circle")) == 1 + 3 and "had only the links" in page.text


@pytest.mark.parametrize(
    "history", [[(1, 0.1, 0.0)], [(1, 0.1, 1e6), (2, 0.2, 0.0)], [(0, 0, 1.0)]]
)
def test_a_curve_stays_in_its_box(history):
    points = np.array([p.split(",") for p in figures.Curve.of(history).points.split()], float)
    assert (points >= 0).all() and (points <= [figures.Curve.WIDTH, figures.Curve.HEIGHT]).all()


@pytest.mark.parametrize(
    "graph",
    [nx.empty_graph(1), nx.empty_graph(2), nx.star_graph(40), nx.barabasi_albert_graph(5000, 2, 0)],
    ids=["one", "apart", "star", "5000"],
)
def test_no_peer_hides_another_and_neighbours_lie_near(graph):
    links = {node + 1: tuple(other + 1 for other in graph[node]) for node in graph}
    known = Map(neighbours=links, party_of={peer: stand_in(peer) for peer in links}, holds={})
    network = figures.Network.of(
        Audited.of_map(known, {"job": "solve", "single_term_peers": 0}, Settings())
    )
    points = np.array([dot[:2] for dot in sorted(network.dots, key=lambda dot: dot.peer.id)])
    assert len(points) == len(graph) and (points > 0).all() and (points < network.SIDE).all()
    assert not KDTree(points).query_pairs(network.radius)
    if len(graph) > 100:
        first, second = np.array(graph.edges).T
        lengths = [np.hypot(*(points[first] - points[b]).T).mean() for b in (second, second[::-1])]
        assert lengths[0] < 0.7 * lengths[1]


@pytest.mark.slow
def test_the_organisers_page_agrees_with_the_summary(deployment, tmp_path):
    """All four peers are linked, but each row has a term of just one other peer."""
    matrix = 4 * np.eye(12)
    for row in range(12):
        matrix[row, (row // 3 + 1 + row % 3) % 4 * 3] = 1
    deployment.split(save_matrix(tmp_path / "a.mtx", matrix), "--peers", 4)
    deployment.start()
    said = deployment.submit("--verbose", "--report", file := tmp_path / "r.html").stderr
    page = Page(file)
    assert "4 of 4 peers have a sum with a single term" in said
    assert "4 of 4 had a sum with a single term" in page.text
    assert sum(dot["fill"] == "#c1271a" for dot in page.all("circle")) == 4

    opened = deployment.home.record().report["opened"]
    audit = json.loads(run("peer", "audit", "--dir", deployment.folder, "--json").stdout)
    assert audit["opened"] == opened and len(opened) > 5
    assert all(opening["what"] in said and opening["what"] in page.text for opening in opened)
