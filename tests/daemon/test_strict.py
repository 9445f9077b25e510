"""A folder runs a job only with the settings that it was made with, and with pinned keys."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

from peer.catalogue import JOBS
from peer.daemon.config import read_config
from peer.daemon.folder_setup import write_folder
from peer.daemon.vetting import vet_settings
from peer.errors import InputError, JobError, PeersumError
from peer.local.plan import peer_folder
from peer.net.identity import Invitation
from peer.net.messages import Brief
from peer.net.outline import Outline
from peer.net.round_messages import Batch, Contribution
from peer.net.settings import Settings
from tests.jobs.recommend.test_recommend import plan_of
from tests.support.commands import run, wait_until
from tests.support.filtering import parse_csv
from tests.support.folders import amend
from tests.support.networks import Wiretap, loopback, table_plan
from tests.support.problems import RATINGS, R, Y, trust_plan

PLANS = {
    "recommend": plan_of,
    "lstsq": lambda _: table_plan(R[:, :3], Y),
    "trust": lambda folder: trust_plan(folder, RATINGS, "3", damping=0.3, method="jacobi"),
    "sealed trust": lambda folder: trust_plan(folder, RATINGS, "3", damping=0.3),
}
DEPARTURES = [
    ("recommend", {"model": "bell-koren"}, "--model is bell-koren, not sealed"),
    ("recommend", {"model": "bell-koren", "verify": True}, "--verify is on, not off"),
    ("recommend", {"min_raters": 6}, "--min-raters is 6, not 5"),
    ("lstsq", {"method": "cgls"}, "--method is cgls, not sealed"),
    ("lstsq", {"scheme": "mask", "method": "cgls"}, "--scheme is mask, not shamir"),
    ("lstsq", {"ridge": 1e9}, "--ridge is 1000000000.0, not unset"),
    ("trust", {"damping": 0.2}, "--damping is 0.2, not 0.3"),
    ("trust", {"omega": 0.9}, "--omega is 0.9, not 1.0"),
    ("trust", {"threshold": 4}, "--threshold is 4, not 3"),
    ("sealed trust", {"method": "jacobi"}, "--method is jacobi, not sealed"),
    ("sealed trust", {"tol": 1e-15}, "--tol is 1e-15, not 1e-12"),
]


@pytest.mark.parametrize(("job", "changes", "said"), DEPARTURES)
async def test_a_peer_refuses_before_it_sends(tmp_path, monkeypatch, job, changes, said):
    plan, tap = PLANS[job](tmp_path), Wiretap(monkeypatch)
    async with loopback(plan, tmp_path / "net") as network:
        with pytest.raises(JobError, match=f"only with the settings.*{said}"):
            await network.submit(**changes)
    assert not tap.of_kind(Batch | Contribution)


@pytest.mark.parametrize(("job", "changes", "said"), DEPARTURES[::3])
async def test_one_whose_operator_admits_others_runs_it_and_notes_it(
    tmp_path, monkeypatch, job, changes, said
):
    warnings = []
    log = SimpleNamespace(
        warning=lambda text, **_: warnings.append(text), info=lambda *_, **__: None
    )
    monkeypatch.setattr("peer.daemon.session.log", log)
    async with loopback(PLANS[job](tmp_path), tmp_path / "net", strict=False) as network:
        await network.submit(timeout=30)
        assert not warnings
        await network.submit(**changes)
    assert any(re.search(f"departs from the settings.*{said}", text) for text in warnings)


@pytest.mark.parametrize(
    ("job", "changes"),
    [
        ("recommend", {"model": "sealed", "relay": "always"}),
        ("lstsq", {"method": "sealed", "timeout": 30}),
        ("trust", {"max_rounds": 999, "start": "masked"}),
    ],
)
async def test_what_changes_nothing_stays_free(tmp_path, job, changes):
    plan = PLANS[job](tmp_path)
    async with loopback(plan, tmp_path / "net") as network:
        assert (await network.submit())["converged"]
        assert (await network.submit(**changes))["converged"]


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize("job", ["lstsq", "recommend", "sealed trust"])
@pytest.mark.parametrize("changes", [{"verify": True}, {"scheme": "mask"}, {}])
async def test_nothing_takes_an_open_path_unasked(tmp_path, monkeypatch, strict, job, changes):
    """Even if the bootstrap passes it on. With no changes, there are too few processes."""
    monkeypatch.setattr("bootstrap.service.check_received", lambda _: None)
    plan, tap = PLANS[job](tmp_path), Wiretap(monkeypatch)
    plan.write(tmp_path / "net", strict=strict)
    if not changes:
        plan.groups[:] = [range(1, 3), range(3, len(plan.parts) + 1)]
    async with loopback(plan, tmp_path / "net") as network:
        with pytest.raises(PeersumError, match=r"cannot run.*ask for --(method|model) [cjb]"):
            await network.submit(**changes)
    assert not tap.of_kind(Batch | Contribution)


async def test_a_folder_can_be_made_for_an_open_path_by_name(tmp_path):
    async with loopback(table_plan(R, Y, 2, method="cgls"), tmp_path / "net") as network:
        assert (await network.submit())["method"] == "cgls"


@pytest.mark.parametrize(
    "changes",
    [{"thresholds": {2: 2}}, {"threshold": 2, "thresholds": dict.fromkeys(range(1, 7), 3)}],
)
async def test_no_threshold_can_be_lowered(tmp_path, changes):
    """The second keeps every receiver's, and would lower only the sealed committee's."""
    async with loopback(table_plan(R, Y, 6), tmp_path / "net", strict=False) as network:
        with pytest.raises(JobError, match="threshold of 2 is below its min_threshold of 3"):
            await network.submit(**changes)


@pytest.mark.parametrize(
    ("told", "floor"),
    [
        (Settings(threshold=5, thresholds={2: 2}), 5),
        (Settings(threshold=2), 2),
        (Settings(job="lstsq", threshold=2), 3),
    ],
)
def test_the_threshold_that_init_shows_is_the_floor(tmp_path, told, floor):
    """A bootstrap could slip a lower one for a single receiver into its brief."""
    brief = Brief(neighbours={2: 9}, settings=told, outline=Outline(job=told.job, peers=9))
    part, invitation = table_plan(R, Y).parts[1], Invitation("1", "a" * 64)
    write_folder(home := peer_folder(tmp_path, 1), invitation, brief, part, None)
    policy = read_config(home).policy
    assert (policy.min_threshold, policy.strict, policy.trust_bootstrap) == (floor, True, False)


@pytest.mark.parametrize(
    ("job", "path"), [("lstsq", {"method": "cgls"}), ("recommend", {"model": "weights"})]
)
def test_an_organisers_open_path_needs_the_operator_to_name_it_too(tmp_path, job, path):
    told = Settings(job=job, **path)
    brief = Brief(neighbours={2: 9}, settings=told, outline=Outline(job=job, peers=9))
    part, invitation = table_plan(R, Y).parts[1], Invitation("1", "a" * 64)
    write_folder(home := peer_folder(tmp_path, 1), invitation, brief, part, None)
    with pytest.raises(JobError, match="not sealed"):
        vet_settings(told, read_config(home))
    amend(home.config_file, "settings", **path)
    assert vet_settings(told, read_config(home)) == JOBS[job].warnings(told)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("\ndamping = 0.3", "\ndampng = 0.3", r"dampng .*Correct \[settings\]"),
        ("\ndamping = 0.3", "\ndamping = 7", r"damping .*Correct \[settings\]"),
    ],
)
def test_a_mistake_in_the_pinned_settings_is_named(tmp_path, old, new, said):
    PLANS["trust"](tmp_path).write(tmp_path / "net")
    file = (home := peer_folder(tmp_path / "net", 1)).config_file
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"peer\.toml.*{said}"):
        read_config(home)


@pytest.mark.slow
def test_hospitals_from_init_to_a_sealed_result(deployment):
    """Peer 3 becomes strict only later, and peer 4 never does."""
    home, folder = deployment.home.path, deployment.folder
    table = np.c_[R[:, 0], np.arange(30) > 21, Y[:, 0]]
    columns = ("--columns", "age,smokes", "--target", "y")
    run("bootstrap", "init", "lstsq", "--peers", 4, *columns, "--dir", home)
    deployment.start_bootstrap()

    def init(peer, *options):
        words = ("--invitation", tickets[peer], "--bootstrap", deployment.address, *options)
        return run("peer", "init", f"{peer}.csv", *words, cwd=folder).stderr

    def check(peer, expect=0):
        return run("peer", "check", "--id", peer, cwd=folder, expect=expect).stdout

    def audit(peer):
        return json.loads(run("peer", "audit", "--dir", folder / f"peer-{peer}", "--json").stdout)

    deployment.peers, tickets = [1, 2, 3, 4], {}
    for peer, rows in enumerate(np.array_split(table, 4), start=1):
        np.savetxt(folder / f"{peer}.csv", rows, delimiter=",", header="age,smokes,y", comments="")
        tickets[peer] = run("bootstrap", "invite", "--dir", home, "--id", peer).stdout.strip()
        assert ("--threshold 3" in init(peer, *["--no-strict"] * (peer > 2))) == (peer < 3)
        deployment.start_peer(peer)
    deployment.wait_online()
    init(3, "--strict")
    assert (
        "peers 1, 2, 3, 4 refused the job: it has pinned no" in deployment.submit(expect=3).stderr
    )
    assert re.search(r"problem +roster .*peer pin", check(1, expect=3))
    deployment.pin()
    assert re.search(r"ok +settings +it admits only .*--method sealed", check(3))
    assert re.search(r"warning +settings +with strict = false", check(4))
    assert (audit(3)["smallest_coalition"], audit(4)["smallest_coalition"]) == (2, 1)

    assert "peers 1, 2, 3 refused" in deployment.submit("--method", "cgls", expect=3).stderr
    wait_until(lambda: "departs from the settings" in deployment.log(4))
    assert "with a threshold of 2" in deployment.submit().stderr
    age, smokes = np.linalg.lstsq(table[:, :2], table[:, 2])[0]
    for peer in deployment.peers:
        found = dict(parse_csv(deployment.result_file(peer).read_text(), "id", "value"))
        assert found == pytest.approx({"age": age, "smokes": smokes}, rel=1e-13)
