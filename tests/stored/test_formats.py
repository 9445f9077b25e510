"""Folders as each format was first written. Never regenerate them: add new ones beside them.

Their keys and tokens were made for this test, and guard nothing.
"""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest

from bootstrap.service import Service
from keydealer.service import Dealer
from peer.daemon.config import read_config
from peer.daemon.daemon import Daemon
from peer.daemon.membership import Addresses
from peer.errors import InputError, JobError
from peer.job_settings import make_settings
from peer.jobs.recommend.part import Catalogue
from peer.local.plan import peer_folder
from peer.net import frames, organiser
from peer.net.address import Address
from peer.store import storage
from peer.store.analyst_folder import AnalystFolder
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.daemon_file import DaemonFile
from peer.store.dictionaries import read_dictionary
from peer.store.key_folder import KeyFolder
from peer.store.results import Result
from peer.studies.asking import Asker
from peer.tasks import open_nursery
from tests.support.commands import flags_of, run
from tests.support.folders import agree, allow

STORED = Path(__file__).with_name("format-1")
A, B = np.array([[4.0, 1, 0], [1, 5, 2], [0, 2, 6]]), np.array([1.0, 2, 3])


async def rerun(folder, with_dealer=False):
    home = BootstrapFolder(folder / "bootstrap")
    service = Service(home, Address("127.0.0.1", 0))
    addresses = Addresses(service.address)
    async with open_nursery() as nursery:
        nursery.start_soon(service.run)
        for peer in home.network().neighbours:
            nursery.start_soon(Daemon({peer: peer_folder(folder, peer)}, addresses).run)
        if with_dealer:
            nursery.start_soon(Dealer(KeyFolder(folder / "keydealer"), addresses).run)
        settings = make_settings({}, home.job_file)
        report = await organiser.submit(
            home.address, home.organiser(), settings, lambda _: None, 30
        )
        nursery.cancel_scope.cancel()
    return report


@pytest.mark.parametrize(
    ("job", "expected"),
    [("solve", np.linalg.solve(A, B)), ("lstsq", np.linalg.solve(A, B)), ("sum", [20, 102, 10])],
)
async def test_stored_folders_still_run(tmp_path, small_keys, job, expected):
    folder = shutil.copytree(STORED / job, tmp_path / job)
    if job == "lstsq":  # it once fell back on that
        with pytest.raises(InputError, match="ask for --method cgls"):
            await rerun(folder)
        agree(folder, method="cgls")
    if job == "sum":  # each of its two sites has only the other's values
        assert (await rerun(folder))["blank_results"] == 2
        allow(folder, lone_values=True)
    report = await rerun(folder)
    result = Result.gather([peer_folder(folder, peer).result_file for peer in (1, 2)])
    assert result.values[:, 0] == pytest.approx(expected, rel=1e-9)
    if job == "solve":  # this one had enrolled, been dealt keys and run once
        assert (report["scheme"], report["keys_dealt"]) == ("paillier", False)
        assert len(list(folder.glob("peer-1/results/*"))) == 2


@pytest.mark.parametrize(
    ("job", "expected"),
    [("trust", {"a": 1 / 1.85, "b": 0.85 / 1.85}), ("recommend", {("u", "y"): 3, ("v", "z"): 3})],
)
async def test_stored_applications_still_run(tmp_path, job, expected):
    folder = shutil.copytree(STORED / job, tmp_path / job)
    assert BootstrapFolder(folder / "bootstrap").record().report["job"] == job
    files = [peer_folder(folder, peer).result_file for peer in (1, 2)]
    earlier = Result.gather(files)
    if job == "recommend":  # its model was the default, and gave ratings away
        with pytest.raises(InputError, match="ask for --model bell-koren"):
            await rerun(folder)
        agree(folder, model="bell-koren")
    await rerun(folder)
    for result in (earlier, Result.gather(files)):
        assert dict(zip(result.ids, result.values[:, 0], strict=True)) == pytest.approx(expected)


async def test_a_stored_table_and_stored_ratings_are_now_sealed(tmp_path):
    """Peer 1's rows have only zeros in the column b, so its folder does not know that name."""
    folder = shutil.copytree(STORED / "table", tmp_path / "table")
    with pytest.raises(JobError, match="max_parameters"):
        await rerun(folder)
    allow(folder, guard_lstsq=False)
    assert (await rerun(folder))["method"] == "sealed"
    for peer, names in [(1, "a"), (2, "ab"), (3, "ab")]:
        result = Result.gather([peer_folder(folder, peer).result_file])
        assert result.ids == [*names, "intercept"]
        assert result.values[:, 0] == pytest.approx([*[2, -3][: len(names)], 5])
    report = await rerun(shutil.copytree(STORED / "ratings", tmp_path / "ratings"))
    assert report["model"] == "sealed"


async def test_a_network_made_by_init_still_runs(tmp_path):
    """Its certificates run out, so it must get new ones with its invitations."""
    folder = shutil.copytree(STORED / "founded", tmp_path / "founded")
    home, first = BootstrapFolder(folder / "bootstrap"), peer_folder(folder, 1)
    assert first.roster() == home.members() and list(home.network().revoked.values()) == [2]
    assert first.brief().outline.holds == home.outline().holds == {1: {"1": 1, "2": 2}, 2: {"3": 3}}
    assert storage.load(first.options_file, DaemonFile).log_format == "json"
    with pytest.raises(JobError, match=r"^peer 2 refused the job: it has pinned no keys"):
        await rerun(folder)
    shutil.copy(first.roster_file, peer_folder(folder, 2).roster_file)
    await rerun(folder)
    result = Result.gather([peer_folder(folder, peer).result_file for peer in (1, 2)])
    assert result.values[:, 0] == pytest.approx(np.linalg.solve(A, B), rel=1e-9)


def test_a_newer_format_is_refused_by_name(tmp_path):
    config = peer_folder(shutil.copytree(STORED / "sum", tmp_path / "sum"), 1).config_file
    config.write_text(config.read_text().replace("format = 1", "format = 3"))
    with pytest.raises(InputError, match=r"peer\.toml has format 3.*upgrade"):
        read_config(peer_folder(tmp_path / "sum", 1))


async def test_a_users_job_is_renamed_if_one_of_ours_has_taken_its_name(tmp_path):
    folder = shutil.copytree(STORED / "custom", tmp_path / "custom")
    report = await rerun(folder)
    assert Result.gather([peer_folder(folder, 2).result_file]).values == pytest.approx(7)
    assert report["job"] == "my_beliefs"
    assert "job's own code" in run("peer", "audit", "--dir", folder).stdout


def test_every_released_flag_is_still_taken():
    _, *lines = STORED.with_name("flags.txt").read_text().splitlines()
    assert len(lines) > 40
    for command, flags in (line.split(": ") for line in lines):
        assert flags_of(command).keys() >= set(flags.split()), command


def test_what_neighbours_compare_is_what_this_protocol_first_had():
    """Or peers could not be upgraded one at a time."""

    def digest(**options):
        return hashlib.sha256(frames.pack(make_settings(options))).hexdigest()[:16]

    assert digest() == "1af5d6da3cf2c6cd"
    assert digest(job="recommend", ridge=2, model="weights", timeout=9) == "71ab9719a5b3bd8a"
    assert Catalogue(["a", "b"], 1.0, 5.0, [1, 2], 2).digest().hex()[:16] == "fae8e2fad69de0cc"


async def test_a_table_stored_by_its_columns(tmp_path):
    folder = shutil.copytree(STORED.with_name("format-2") / "table", tmp_path / "table")
    with pytest.raises(JobError, match="max_parameters"):
        await rerun(folder)
    allow(folder, guard_lstsq=False)
    await rerun(folder)
    first = peer_folder(folder, 1)
    assert Result.gather([first.result_file]).values[:, 0] == pytest.approx([2, -3, 5])
    with np.load(first.input_file) as stored:
        arrays = dict(stored)
    assert arrays.pop("format") == 2
    np.savez(first.input_file, format=3, **arrays)
    with pytest.raises(InputError, match=r"input\.npz has format 3.*upgrade"):
        first.input()


async def test_a_network_of_tables_still_answers_and_keeps_its_record(tmp_path):
    folder = shutil.copytree(STORED / "tables", tmp_path / "tables")
    service = Service(BootstrapFolder(folder / "bootstrap"), Address("127.0.0.1", 0))
    ada = Asker(AnalystFolder(folder / "ada"), lambda: service.address)
    query = {"target": "y", "columns": ["x"], "intercept": True}
    async with open_nursery() as nursery:
        nursery.start_soon(service.run)
        for peer in (1, 2, 3):
            daemon = Daemon({peer: peer_folder(folder, peer)}, Addresses(service.address))
            nursery.start_soon(daemon.run)
        allow(folder, approval=False, guard_lstsq=False)
        shutil.copy(peer_folder(folder, 1).roster_file, ada.folder.roster_file)
        numbers = [{"name": name, "type": "number"} for name in "xy"]
        BootstrapFolder(folder / "bootstrap").publish("main", read_dictionary({"fields": numbers}))
        result, _ = await ada.ask(make_settings({"job": "lstsq"}), query, None, (), print)
        nursery.cancel_scope.cancel()
    assert result.values[:, 0] == pytest.approx([2, 5])
    stories = peer_folder(folder, 3).record.stories(pytest.fail).values()
    assert [story.latest.event for story in stories] == ["done", "left-out", "done"]
    assert {story.request.asked_by for story in stories} == {"ada"}
