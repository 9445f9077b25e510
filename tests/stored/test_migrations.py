"""What an earlier release's settings become."""

import contextlib
import json
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from bootstrap.service import Service
from peer.cli import data
from peer.daemon.config import read_config
from peer.daemon.daemon import Daemon
from peer.daemon.membership import Addresses
from peer.daemon.policy import Policy, TablePolicy
from peer.errors import InputError, JobError
from peer.job_settings import make_settings
from peer.local.plan import peer_folder
from peer.net.address import Address
from peer.store import storage
from peer.store.analyst_folder import AnalystFolder
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.migrations.folders import kept_tables, upgrade_organiser
from peer.store.peer_folder import PeerFolder
from peer.store.queue_folder import QueueFolder
from peer.studies.asking import Asker
from peer.tasks import open_nursery
from tests.stored.test_formats import STORED
from tests.support.folders import amend
from tests.support.tables import until


def copy(tmp_path, name):
    return shutil.copytree(STORED / name, tmp_path / name)


def member(tmp_path, **policy):
    home = peer_folder(copy(tmp_path, "tables"), 1)
    home.brief_file.write_text("{}")  # so `peer init` made it
    amend(home.config_file, "policy", max_parameters=0.33, min_moves=1)
    amend(home.config_file, "policy", **policy)
    return home


def test_a_policy_that_spells_out_the_old_defaults_gets_the_new_ones(tmp_path):
    assert read_config(member(tmp_path)).policy == TablePolicy(jobs=("lstsq",))
    every = member(tmp_path / "every", jobs=["lstsq", "describe", "glm", "pca", "cluster"])
    assert {*read_config(every).policy.jobs} == {*TablePolicy().jobs}
    founded = peer_folder(copy(tmp_path, "founded"), 1)
    assert read_config(founded).policy == Policy(jobs=("solve",))
    split = peer_folder(copy(tmp_path, "trust"), 1)
    assert read_config(split).policy.trust_bootstrap and read_config(split).policy.strict


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (
            {"max_parameters": 0.05, "min_threshold": 4},
            {"max_parameters": 0.05, "min_threshold": 4},
        ),
        ({"max_parameters": 0.2}, {"max_parameters": 0.1}),
        ({"max_parameters": 0.5}, {"max_parameters": 0.5}),
        ({"min_moves": 9}, {"min_cell": 9}),
        ({"open_paths": True}, {"strict": False}),
        ({"open_paths": True, "strict": True}, {"strict": True}),
        ({"epsilon_budget": 3}, {"approval": True}),
        ({"epsilon_budget": 3, "approval": True}, {"approval": "always"}),
        ({"analysts": ["organiser"]}, {"organiser_asks": True}),
    ],
)
def test_what_an_operator_chose_is_kept(tmp_path, old, new):
    assert read_config(member(tmp_path, **old)).policy.model_dump(include=set(new)) == new


def test_a_table_keeps_only_the_columns_that_the_policy_offers(tmp_path):
    read_config(home := member(tmp_path, columns=["x"]))
    assert [*pd.read_parquet(home.tables.file("main", home.tables.get("main")))] == ["x"]
    (whole,) = kept_tables(home)
    assert [*pd.read_csv(whole)] == ["x", "y"]
    data.remove("main", home.path)
    assert not whole.exists()


def test_a_later_edit_stays_and_so_does_the_first_copy(tmp_path):
    before = (home := member(tmp_path)).config_file.read_bytes()
    read_config(home)
    amend(home.config_file, "policy", approval=False)
    assert read_config(home).policy.approval is False
    kept = home.path / "before-upgrade/peer.toml"
    assert kept.read_bytes() == before and kept.stat().st_mode & 0o777 == 0o600


def test_a_split_pins_the_job_beside_it_or_else_the_defaults(tmp_path, monkeypatch):
    folder = copy(tmp_path, "trust")
    amend(folder / "bootstrap/job.toml", damping=0.6)
    moved = shutil.copytree(folder / "peer-2", copy(tmp_path, "solve") / "peer-9")
    monkeypatch.chdir(folder / "peer-1")
    assert read_config(PeerFolder(Path())).settings.damping == 0.6
    assert read_config(peer_folder(moved.parent, 9)).settings.model_dump(exclude_unset=True) == {
        "job": "trust",
        "method": "jacobi",
    }


def test_a_stored_job_keeps_its_method_even_if_it_was_running(tmp_path):
    home = BootstrapFolder(copy(tmp_path, "trust") / "bootstrap")
    home.record_file.write_text(home.record_file.read_text().replace('"done"', '"running"'))
    upgrade_organiser(home)
    assert make_settings({}, home.job_file).method == home.record().settings.method == "jacobi"


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("sum", {"tol": 0.1, "mean": True}, {"tol": 1e-12, "mean": True}),
        ("table", {"tol": 0.1}, {"tol": 1e-12}),
        ("table", {"tol": 0.1, "method": "cgls"}, {"tol": 0.1, "method": "cgls"}),
        ("ratings", {}, {"model": "auto"}),
        ("ratings", {"model": "weights", "tol": 0.1}, {"model": "weights", "tol": 0.1}),
    ],
)
def test_a_job_file_loses_only_what_did_nothing(tmp_path, name, old, new):
    amend((home := BootstrapFolder(copy(tmp_path, name) / "bootstrap")).job_file, **old)
    before = home.job_file.read_bytes()
    upgrade_organiser(home)
    assert make_settings({}, home.job_file).model_dump(include=set(new)) == new
    assert (home.path / "before-upgrade/job.toml").read_bytes() == before


@pytest.mark.parametrize("peer_first", [False, True])
def test_a_users_job_is_told_from_ours_by_the_peers_beside_it(tmp_path, peer_first):
    home = BootstrapFolder((folder := copy(tmp_path, "custom")) / "bootstrap")
    home.job_file.write_text('format = 1\njob = "beliefs"\ntol = 1e-12\n')
    if peer_first:
        read_config(peer_folder(folder, 1))
    upgrade_organiser(home)
    assert make_settings({}, home.job_file).job == "my_beliefs"


@pytest.mark.parametrize("name", ["custom", "founded", "tables"])
def test_a_crash_at_any_write_costs_nothing(tmp_path, monkeypatch, name):
    def contents(home):
        return {
            file.relative_to(home.path): file.read_bytes()
            for file in home.path.rglob("*")
            if file.suffix in (".toml", ".json") or file.name.startswith(("input", "main"))
        }

    expected = read_config(whole := peer_folder(copy(tmp_path, name), 1))
    commit = storage.Staged.commit
    for crash in range(1, len(contents(whole))):
        home, writes = peer_folder(copy(tmp_path / str(crash), name), 1), iter(range(crash))

        def failing(staged, writes=writes):
            next(writes)
            commit(staged)

        with monkeypatch.context() as patch, contextlib.suppress(StopIteration):
            patch.setattr(storage.Staged, "commit", failing)
            read_config(home)
        assert read_config(home) == expected
        assert contents(whole).items() <= contents(home).items()


def test_a_policy_of_the_wrong_kind_is_named_and_left(tmp_path):
    home = member(tmp_path, min_cell="five")
    with pytest.raises(InputError, match=r"peer\.toml is from an earlier release"):
        read_config(home)
    assert tomllib.loads(home.config_file.read_text())["format"] == 1


@pytest.mark.parametrize("state", ["running", "done", "failed"])
async def test_the_bootstraps_questions_join_its_queue_and_a_member_who_was_away_hears(
    tmp_path, state
):
    folder = shutil.copytree(STORED / "tables", tmp_path / "tables")
    home, third = BootstrapFolder(folder / "bootstrap"), peer_folder(folder, 3)
    latest = json.loads(home.record_file.read_text())
    changes = {"error": None, "report": {"rounds": 2}} if state == "done" else {}
    home.record_file.write_text(json.dumps(latest | {"state": state} | changes))
    old = {name: (home.path / name).read_bytes() for name in ("latest-job.json", "left-out.json")}
    *heard, missed = third.record.file.read_text().splitlines(keepends=True)
    third.record.file.write_text("".join(heard))
    others = [peer_folder(folder, peer).record.file.read_text() for peer in (1, 2)]

    Service(home, Address("127.0.0.1", 0))._listener.close()
    service, job = Service(home, Address("127.0.0.1", 0)), latest["id"]
    async with open_nursery() as nursery:
        nursery.start_soon(service.run)
        for peer in (1, 2, 3):
            daemon = Daemon({peer: peer_folder(folder, peer)}, Addresses(service.address))
            nursery.start_soon(daemon.run)
        await until(lambda: not QueueFolder(home.path).get(job).untold)
        ada = Asker(AnalystFolder(folder / "ada"), lambda: service.address)
        told = (await ada.status()).job
        why = {"running": "before the upgrade", "done": "ask again", "failed": "min_peers"}[state]
        with pytest.raises(JobError, match=why):
            await ada.fetch(job, print, wait=True)
        nursery.cancel_scope.cancel()
    assert (told.id, told.state) == (job, "done" if state == "done" else "failed")
    (entry,) = third.record.story(job).entries
    assert (entry.event, entry.request.digest) == (
        "left-out",
        json.loads(missed)["request"]["digest"],
    )
    assert others == [peer_folder(folder, peer).record.file.read_text() for peer in (1, 2)]
    for name, content in old.items():
        assert (home.path / "before-upgrade" / name).read_bytes() == content
        assert not (home.path / name).exists()
