"""Folders that each release made and used, under today's daemons; and networks of both.

The released code comes from git's history, and one of its dependencies from a package index.
"""

import functools
import json
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pytest

from peer.net import frames
from peer.store.results import Result
from tests.support import filtering
from tests.support.beliefs import direct_beliefs
from tests.support.commands import wait_until
from tests.support.folders import agree, allow
from tests.support.reference import dominant, sums_of_products, textbook_jacobi
from tests.support.releases import TODAY, Release, Site
from tests.support.tables import patients, pooled_fit

pytestmark = pytest.mark.slow

FIRST, LATEST, PROTOCOL = "0acad21", "c87e534", 2
THREE, TWO = ("1", "2", "3"), ("1,2", "3")
PAILLIER = "--scheme paillier --key-bits 512"
# The fields of a report that say what ran.
STEADY = ("job", "scheme", "verify", "mode", "private", "start", "peers", "method", "model")
SEALED = {"method": "sealed", "start": None}

RNG = np.random.default_rng(0)
A = dominant(6, density=1).toarray()
A, B = A + A.T, RNG.normal(size=(6, 2))
X = np.linalg.solve(A, B)
UNSYMMETRIC = dominant(6, seed=1, density=1).toarray()
R, Y = RNG.normal(size=(12, 3)), RNG.normal(size=12)
R[:4, 1] = 0  # all that peer 1 has of that column
FIT = dict(zip([*"pqr", "intercept"], np.linalg.lstsq(np.c_[R, np.ones(12)], Y)[0], strict=True))
HEADER = ["p", "q", "r", "y"]
WEIGHTS, VALUES = RNG.uniform(1, 2, (3, 3)) * (1 - np.eye(3)), RNG.normal(size=(3, 2))
FACTORS = RNG.normal(size=(4, 2))
PAIRS = [(0, 1, 2, 2.0), (0, 0, 3, -1.0), (1, 2, 3, 0.5), (2, 3, 3, 3.0)]
DEALS = [("a", "b", 4), ("a", "c", 1), ("b", "c", 5), ("c", "a", 2), ("c", "d", -9), ("b", "e", 1)]
TRAIN, HELD_OUT = filtering.held_out(filtering.some_ratings())
OWN_JOB = """
import networkx as nx
import numpy as np


async def totals(node, rows):
    own = rows.sum(axis=0)
    return np.array([await node.global_sum(own), own + await node.neighbour_sum(own)])
"""
ADDED_JOB = """
[policy.custom.pca]
file = "own.py"
function = "totals"
data = "ours.csv"
"""


def numbered(values):
    return {str(k): row for k, row in enumerate(values, start=1)}


def predictions(model):
    """Put off, since the reference needs Surprise, and the quick suites collect this file."""
    pairs = [row[:2] for row in HELD_OUT]
    return lambda: dict(zip(pairs, filtering.predict(TRAIN, HELD_OUT, model), strict=True))


def totals(table):
    return {f"{peer}/{row}": table.sum(axis=0) for peer in THREE for row in (1, 2)}


def write_inputs(folder):
    rows = {
        "A": A,
        "B": B,
        "unsymmetric": UNSYMMETRIC,
        "R": R,
        "Y": Y[:, None],
        "table": [HEADER, *np.c_[R, Y]],
        "edges": [(j + 1, i + 1, WEIGHTS[i, j]) for i, j in np.argwhere(WEIGHTS)],
        "values": [(k, *row) for k, row in numbered(VALUES).items()],
        "factors": [(k, *row) for k, row in numbered(FACTORS).items()],
        "pairs": [(r + 1, a + 1, b + 1, weight) for r, a, b, weight in PAIRS],
        "priors": [("id", "evidence"), (1, 0.5)],
        "deals": DEALS,
        "train": TRAIN,
        "held-out": HELD_OUT,
    }
    for name, ratings in rows.items():
        filtering.save_rows(folder / f"{name}.csv", ratings)
    (folder / "own.py").write_text(OWN_JOB)


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    return functools.cache(
        lambda commit: Release.of_commit(commit, tmp_path_factory.mktemp(commit))
    )


@pytest.fixture
def first(releases):
    return releases(FIRST)


@pytest.fixture
def latest(releases):
    return releases(LATEST)


@pytest.fixture
def site(tmp_path, small_keys):
    write_inputs(tmp_path)
    site = Site(tmp_path)
    yield site
    site.kill_all()


@dataclass
class Outcome:
    report: dict
    results: dict  # by the peer's folder
    kept: dict  # the bytes of every result so far, by its file

    @classmethod
    def of(cls, site, release, options=""):
        """Submit a job. Each peer must add one result to those that it has, and change none."""
        before = site.files("peer-*/results/*")
        report = site.submit(release, options)
        after, latest = site.files("peer-*/results/*"), sorted(site.net.glob("peer-*/result.csv"))
        added = sorted(after.keys() - before.keys())
        assert before.items() <= after.items()
        assert [after[file] for file in added] == [file.read_bytes() for file in latest]
        # By today's reader, whichever release wrote them.
        return cls(report, {file.parents[1].name: Result.gather([file]) for file in added}, after)

    def assert_right(self, expected, tolerance=1e-9):
        results = self.results.values()
        assert {id_ for result in results for id_ in result.ids} == expected.keys()
        for result in results:
            for id_, row in zip(result.ids, result.values, strict=True):
                assert row == pytest.approx(np.atleast_1d(expected[id_]), abs=tolerance), id_

    def assert_same(self, earlier, tolerance=1e-9, changes=None):
        """`changes` has the fields of the report that are meant to differ."""
        assert earlier.kept.items() < self.kept.items()
        assert self.results.keys() == earlier.results.keys()
        for peer, result in self.results.items():
            old = earlier.results[peer]
            assert (result.header, result.ids) == (old.header, old.ids), peer
            assert result.values == pytest.approx(old.values, abs=tolerance), peer
        now, then = self.report, earlier.report
        assert {name for name, value in then.items() if value is not None} <= now.keys()
        assert {k: now.get(k) for k in STEADY if now.get(k) != then.get(k)} == (changes or {})


@dataclass(frozen=True)
class Case:
    split: str
    expected: dict | Callable[[], dict]  # the answer by id
    # The options of each `submit`, and what is meant to differ in today's report.
    submits: dict = field(default_factory=lambda: {"": {}})
    hosts: tuple[str, ...] = TWO
    tolerance: float = 1e-9
    policy: dict = field(default_factory=dict)  # the changelog's step, if there is one


CASES = {
    "solve": Case(
        "solve unsymmetric.csv --rhs B.csv",
        numbered(np.linalg.solve(UNSYMMETRIC, B)),
        {
            "": {"method": "gmres"},  # which is new, and which `auto` tries before jacobi
            "--method jacobi --mode async": {},
            "--method gauss-seidel --scheme mask": {},
            "--method cgls --relay always": {},
            "--method jacobi --verify": {},
        },
        THREE,
    ),
    "rounds": Case(
        "solve A.csv --rhs B.csv --scheme perturb --noise 1e-9 --rounds 3 --omega 0.8",
        numbered(textbook_jacobi(A, B, 3, 0.8)),
        tolerance=1e-7,
    ),
    "lstsq": Case(
        "lstsq R.csv --rhs Y.csv --ridge 0.5",
        numbered(np.linalg.solve(R.T @ R + 0.5 * np.eye(3), R.T @ Y)),
        {"": SEALED},
        THREE,
        policy={"guard_lstsq": False},
    ),
    "table": Case(
        "lstsq table.csv --target y --intercept",
        FIT,
        {"": SEALED, "--method cgls": {}},
        THREE,
        policy={"guard_lstsq": False},
    ),
    "sum": Case(
        "sum edges.csv --values values.csv --directed --mean --allow-missing",
        numbered(WEIGHTS @ VALUES / WEIGHTS.sum(axis=1, keepdims=True)),
        policy={"lone_values": True},
    ),
    "product": Case(
        "product pairs.csv --values factors.csv --threshold 2",
        numbered(sums_of_products(PAIRS, FACTORS)),
        hosts=(*THREE, "4"),
        policy={"lone_values": True},
    ),
    "trust": Case(
        "trust deals.csv --pretrusted a,b --damping 0.6 --mode async",
        filtering.pagerank(DEALS, 0.6, "ab"),
        {"": {}, "--mode sync": {}},
    ),
    "beliefs": Case(
        "beliefs edges.csv --priors priors.csv --coupling 0.1",
        direct_beliefs(nx.complete_graph([1, 2, 3]), {1: 0.5}, 0.1),
    ),
    "bell-koren": Case(
        "recommend train.csv --predict held-out.csv --model bell-koren",
        predictions("bell-koren"),
        hosts=THREE,
    ),
    "weights": Case(
        "recommend train.csv --predict held-out.csv --model weights",
        predictions("weights"),
        tolerance=1e-6,
    ),
}


@pytest.mark.parametrize(
    ("commit", "name"),
    [(FIRST, name) for name in CASES if name != "beliefs"]
    + [(LATEST, name) for name in CASES if name not in ("rounds", "weights")],
)
def test_a_split_network_gives_the_same_results(releases, site, commit, name):
    case, released = CASES[name], releases(commit)
    submits = case.submits if commit == FIRST else {"": {}}
    expected = case.expected() if callable(case.expected) else case.expected
    site.run(released, f"peer split {case.split} --peers {case.hosts[-1]} --dir net")
    site.bring_up(released, *case.hosts)
    earlier = {options: Outcome.of(site, released, options) for options in submits}
    site.stop()
    before = site.files("peer-*/peer.toml")

    site.bring_up(TODAY, *case.hosts)
    assert [*site.files("peer-*/before-upgrade/peer.toml").values()] == [*before.values()]
    allow(site.net, **case.policy)
    if (commit, name) == (FIRST, "bell-koren"):  # that release could not tell it from its default
        assert site.submit(TODAY)["model"] == "sealed"
        agree(site.net, model="bell-koren")
    for options, changes in submits.items():
        if options:
            allow(site.net, strict=False)
        outcome = Outcome.of(site, TODAY, options)
        outcome.assert_same(earlier[options], case.tolerance, changes)
        outcome.assert_right(expected, case.tolerance)
    site.stop()


def test_a_process_that_would_import_other_code_does_not_start(first, tmp_path):
    astray = Release(first.root, TODAY.path)
    with pytest.raises(AssertionError, match=re.escape(str(TODAY.root / "peer" / "__main__.py"))):
        astray.run("peer", "--version", cwd=tmp_path)


def test_jobs_of_ones_own_give_the_same_results(first, site):
    """One from `peer split`, and one that each operator added, under a name that is now ours."""
    site.run(first, "peer split custom own.py:totals R.csv --peers 3 --dir net")
    table = np.c_[R, Y]
    for folder, rows in zip(sorted(site.net.glob("peer-*")), np.split(table, 3), strict=True):
        filtering.save_rows(folder / "ours.csv", [HEADER, *rows])
        with (folder / "peer.toml").open("a") as config:
            config.write(ADDED_JOB)
    expected = {"": totals(R), "--job pca": totals(table)}
    site.bring_up(first, *TWO)
    earlier = {options: Outcome.of(site, first, options) for options in expected}
    site.stop()

    site.bring_up(TODAY, *TWO)
    for options, answer in expected.items():
        outcome = Outcome.of(site, TODAY, options.replace("pca", "my_pca"))
        outcome.assert_same(earlier[options], changes={"job": "my_pca"} if options else {})
        outcome.assert_right(answer)
    site.stop()


def test_stored_paillier_keys_need_no_dealer(first, site):
    site.run(first, f"peer split solve A.csv --rhs B.csv {PAILLIER} --peers 3 --dir net")
    site.bring_up(first, *THREE, "keydealer")
    earlier = {options: Outcome.of(site, first, options) for options in ("", "--verify")}
    site.stop()
    keys = site.files("peer-*/keys/*")
    assert earlier[""].report["keys_dealt"] and keys

    site.bring_up(TODAY, *THREE)
    for options, old in earlier.items():
        agree(site.net, verify=bool(options))
        outcome = Outcome.of(site, TODAY, options)
        outcome.assert_same(old)
        outcome.assert_right(numbered(X))
        assert (outcome.report["method"], outcome.report["keys_dealt"]) == ("cg", False)
    assert site.files("peer-*/keys/*") == keys
    site.stop()


def found(site, release):
    """As docs/machines.md has it, with a dealer and rosters. It leaves the bootstrap running."""
    filtering.save_rows(site.folder / "owners.csv", [("row", "peer"), ("1-3", 1), ("4-6", 2)])
    site.run(
        release,
        f"bootstrap init solve --peers 2 --owners owners.csv {PAILLIER} --dir net/bootstrap",
    )
    site.bring_up(release)

    def join(party, line):
        invited = site.run(release, f"bootstrap invite --dir net/bootstrap --id {party}").stdout
        return site.run(release, f"{line} --invitation {invited} --bootstrap {site.address}").stdout

    roster = join("dealer", "keydealer init --dir net/keydealer")
    for peer, rows in enumerate(np.split(np.arange(6), 2), start=1):
        filtering.save_rows(site.folder / f"A-{peer}.csv", A[rows])
        filtering.save_rows(site.folder / f"B-{peer}.csv", B[rows])
        roster += join(peer, f"peer init A-{peer}.csv --rhs B-{peer}.csv --dir net/peer-{peer}")
    for folder in site.net.glob("peer-*"):
        (folder / "roster.toml").write_text(roster)


@pytest.mark.parametrize("commit", [FIRST, LATEST])
def test_a_founded_network_keeps_its_members_and_keys(releases, commit, site):
    def status(release):
        return json.loads(site.run(release, "bootstrap status --dir net/bootstrap --json").stdout)

    found(site, released := releases(commit))
    site.bring_up(released, "1", "2", "keydealer")
    earlier, earlier_status = Outcome.of(site, released), status(released)
    site.stop()
    keys, members = site.files("peer-*/keys/*"), site.files("bootstrap/members.json")
    assert earlier.report["keys_dealt"] and keys and members

    site.bring_up(TODAY, "1", "2", "keydealer")
    now = status(TODAY)
    assert earlier_status.keys() <= now.keys()
    assert (now["job"]["id"], now["job"]["state"]) == (earlier.report["id"], "done")
    site.run(TODAY, "peer check --dir net/peer-1")
    outcome = Outcome.of(site, TODAY)
    outcome.assert_same(earlier)
    outcome.assert_right(numbered(X))
    assert not outcome.report["keys_dealt"] and site.files("peer-*/keys/*") == keys

    # An operator's new data keeps the rest of the folder, and the dealer can still deal.
    filtering.save_rows(site.folder / "B-1.csv", 2 * B[:3])
    site.run(TODAY, "peer init A-1.csv --rhs B-1.csv --dir net/peer-1")
    agree(site.net, key_bits=768)
    outcome = Outcome.of(site, TODAY)
    outcome.assert_right(numbered(np.linalg.solve(A, np.vstack([2 * B[:3], B[3:]]))))
    assert outcome.report["keys_dealt"] and site.files("bootstrap/members.json") == members
    site.stop()


def test_a_network_of_tables_answers_again_after_the_changelogs_steps(latest, site):
    """It was set up with no edits: no one had pinned, and the organiser asked."""
    frames = [patients(k).assign(name=f"Person {k}") for k in range(3)]
    question = "--job lstsq --target days --columns age,smoker --intercept"

    def join(release, invited, init):
        ticket = site.run(release, f"bootstrap invite --dir net/bootstrap {invited}").stdout
        site.run(release, f"peer init {init} --invitation {ticket} --bootstrap {site.address}")

    def jobs(peer):
        return json.loads(site.run(TODAY, f"peer jobs --json --dir net/peer-{peer}").stdout)["jobs"]

    site.run(latest, "bootstrap init tables --dir net/bootstrap")
    site.bring_up(latest)
    for peer, frame in enumerate(frames, start=1):
        frame.to_csv(site.folder / f"{peer}.csv", index=False)
        join(latest, f"--id {peer}", f"{peer}.csv --dir net/peer-{peer}")
    site.bring_up(latest, *THREE)
    earlier = site.submit(latest, question)
    site.stop()
    kept = site.files("peer-*/results/*") | site.files("*/*key.pem")

    site.bring_up(TODAY, *THREE)
    assert [(job["id"], job["state"]) for job in jobs(1)] == [(earlier["id"], "done")]
    refused = site.run(TODAY, f"bootstrap submit --dir net/bootstrap {question}", expect=2)
    assert "`bootstrap dictionary main F`" in refused.stderr
    site.run(TODAY, "peer dictionary 1.csv --out dictionary.json")
    site.run(TODAY, "bootstrap dictionary main dictionary.json --dir net/bootstrap")
    refused = site.run(TODAY, f"bootstrap submit --dir net/bootstrap {question}", expect=3)
    assert "pinned no keys" in refused.stderr
    join(TODAY, "--analyst ada", "--dir net/ada")
    code = site.run(TODAY, "peer pin --dir net/ada").stdout
    for folder in ("ada", "peer-1", "peer-2", "peer-3"):
        site.run(TODAY, f"peer pin --dir net/{folder} {code}")
    refused = site.run(TODAY, f"bootstrap submit --dir net/bootstrap {question}", expect=3)
    assert "the organiser is no analyst" in refused.stderr
    words = f"bootstrap submit --dir net/ada {question} --digits all --out fit.csv".split()
    site.daemons["ada"] = asking = TODAY.spawn(*words, cwd=site.folder)
    for peer in THREE:
        wait_until(lambda peer=peer: jobs(peer)[-1]["state"] == "waiting")
        site.run(
            TODAY, f"peer approve {jobs(peer)[-1]['id']} --release lstsq --dir net/peer-{peer}"
        )
    assert asking.wait(60) == 0
    expected = pooled_fit(frames, "days", ["age", "smoker"], intercept=True)
    assert Result.gather([site.folder / "fit.csv"]).values[:, 0] == pytest.approx(expected)
    assert kept.items() <= (site.files("peer-*/results/*") | site.files("*/*key.pem")).items()
    assert any(b"Person 0" in text for text in site.files("peer-1/before-upgrade/*/*").values())
    assert not any(b"Person 0" in text for text in site.files("peer-1/tables/**/*").values())


def mismatch_with(party):
    """Matches a line that names it and both versions, and takes no address or time for those."""
    both = (rf"(?=.*(?<![\w.:]){n}(?!\w|[.:]\d))" for n in (PROTOCOL, frames.VERSION))
    return rf"(?m)^(?=.*({party})).*(protocol|version){''.join(both)}"


@pytest.mark.parametrize("upgraded", ["bootstrap", "members"])
def test_a_mixed_network_refuses_by_name_until_all_are_upgraded(latest, site, upgraded):
    site.run(latest, f"peer split solve A.csv --rhs B.csv {PAILLIER} --peers 2 --dir net")
    members = ("1", "2", "keydealer")
    site.bring_up(latest, "1")  # so one of them has enrolled, and two have not
    site.stop()
    shutil.copytree(site.net / "bootstrap", site.folder / "organiser")

    ours, theirs = (TODAY, latest) if upgraded == "bootstrap" else (latest, TODAY)
    site.bring_up(ours)
    for party in members:
        site.start(theirs, party)
    for party in members:
        site.wait_for(party, mismatch_with("bootstrap"))
    site.wait_for("bootstrap", mismatch_with(r"127\.0\.0\.1|peers? \d|dealer"))
    for line in (
        f"bootstrap submit --dir organiser --bootstrap {site.address}",
        "bootstrap status --dir net/bootstrap",
        f"peer check --dir net/peer-1 --bootstrap {site.address}",
    ):
        done = site.run(theirs, line, expect=3)
        said = done.stdout + done.stderr
        assert re.search(mismatch_with("bootstrap"), said), said
    if upgraded == "bootstrap":
        said = site.run(TODAY, "bootstrap submit --dir net/bootstrap --timeout 1", expect=3).stderr
        assert re.search(mismatch_with(r"peers 1, 2 did not join.* at 127\.0\.0\.1"), said), said
    assert not site.files("peer-*/result.csv")

    # Those that are upgraded already are not started again.
    site.stop(*(members if upgraded == "bootstrap" else ["bootstrap"]))
    site.bring_up(TODAY, *members)
    Outcome.of(site, TODAY).assert_right(numbered(X))
    site.stop()
