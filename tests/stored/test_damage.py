"""Each file that a daemon writes, damaged: it recovers, or the advice that it gives works."""

import contextlib
import json
import random
import shutil
import subprocess
import sys

import numpy as np
import pytest
from structlog.testing import capture_logs

from bootstrap.service import Service
from peer.daemon.enrolment import Enrolment
from peer.daemon.folder_setup import fetch_brief
from peer.errors import InputError, JobError, PeersumError, RefusedError
from peer.local.plan import peer_folder
from peer.net.address import Address
from peer.net.identity import Identity
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.peer_folder import PeerFolder
from peer.studies import asking
from tests.stored.test_formats import STORED, rerun
from tests.support.commands import run
from tests.support.networks import loopback, plan_for
from tests.support.reference import direct, dominant, error
from tests.support.tables import consortium, until

A = dominant(4, density=1)
ANYWHERE = Address("127.0.0.1", 0)
RUINS = [b"", b"\0" * 300, b'{"format": 1, "id": "ab', b"[]", b'{"format": null, "x": 1}', b"\xff"]


def copy(tmp_path, name):
    return shutil.copytree(STORED / name, tmp_path / name)


def damages(whole, count=150):
    """Cut short, or with one bit changed."""
    rng = random.Random(0)
    for place in rng.sample(range(len(whole)), min(count, len(whole))):
        yield whole[:place] + bytes([whole[place] ^ 1 << rng.randrange(8)]) + whole[place + 1 :]
    yield from (whole[: rng.randrange(len(whole))] for _ in range(10))


@pytest.mark.parametrize("name", ["latest-job.json", "left-out.json"])
@pytest.mark.parametrize("ruin", RUINS)
async def test_the_bootstrap_starts_without_its_notes_and_keeps_them(tmp_path, name, ruin):
    home = BootstrapFolder(copy(tmp_path, "tables") / "bootstrap")
    (home.path / name).write_bytes(ruin)
    with capture_logs() as logs:
        Service(home, ANYWHERE)._listener.close()
    warnings = [entry for entry in logs if "upgrading a file" not in entry["event"]]
    assert [f"{name} is damaged" in entry["reason"] for entry in warnings] == [True]
    assert [file.read_bytes() for file in home.path.glob(f"{name}*")] == [ruin]


async def test_a_job_runs_after_that_but_a_newer_format_is_no_damage(tmp_path):
    folder = copy(tmp_path, "trust")
    (record := folder / "bootstrap/latest-job.json").write_text("{")
    assert (await rerun(folder))["converged"]
    record.write_text('{"format": 2}')
    with pytest.raises(InputError, match="has format 2"):
        await rerun(folder)
    assert record.exists()


@pytest.mark.parametrize(
    ("network", "name"),
    [
        *(("tables", f"{name}.json") for name in ("latest-job", "left-out", "members", "network")),
        ("founded", "outline.json"),
        ("founded", "key.pem"),
        ("founded", "authority.pem"),
    ],
)
async def test_no_wrong_bit_gets_the_bootstrap_a_traceback_or_a_new_key(tmp_path, network, name):
    home = BootstrapFolder(copy(tmp_path, network) / "bootstrap")
    own, file = home.identity().fingerprint, home.path / name
    for damaged in damages(file.read_bytes(), 60):
        file.write_bytes(damaged)
        try:
            Service(home, ANYWHERE)._listener.close()
        except InputError as refusal:
            assert "from a backup" in str(refusal) or "has format" in str(refusal)
        else:
            assert home.identity().fingerprint == own


async def test_without_its_outline_the_bootstrap_only_briefs_no_one(tmp_path, nursery):
    home = BootstrapFolder(copy(tmp_path, "founded") / "bootstrap")
    home.outline_file.write_text("{")
    shutil.copy(home.path / "../peer-1/roster.toml", home.path / "../peer-2")
    assert (await rerun(home.path.parent))["converged"]
    nursery.start_soon((service := Service(home, ANYWHERE)).run)
    with pytest.raises(RefusedError, match=r"outline\.json is damaged"):
        await fetch_brief(service.address, home.invite([1], None)[1])


async def test_the_way_out_of_damaged_members_works(tmp_path):
    async with consortium(tmp_path) as network:
        ada = await network.analyst("ada")
        await network.pin()
        await network.stop("bootstrap")
        network.home.members_file.write_text("{")
        with pytest.raises(InputError, match=r"or remove it. Then each daemon enrols again"):
            network.start_bootstrap()
        network.home.members_file.unlink()
        network.start_bootstrap()
        await until(lambda: len(network.service._registry.offers) == 3)
        await network.check_fit()
        await asking.enrol(ada.folder, ada.folder.credential(), ada.locate)
        await network.check_fit(asker=ada)


async def test_a_damaged_table_is_never_answered_from(tmp_path):
    async with consortium(tmp_path) as network:
        tables = network.own(7).tables
        file = tables.file("main", tables.get("main"))
        age = np.float64(network.frames[7].age[0])
        file.write_bytes(file.read_bytes().replace(age.tobytes(), (age + 1).tobytes()))
        with pytest.raises(InputError, match=r"peer 7.* its copy of the table main is damaged"):
            await network.ask()

        network.add(7, network.frames[7], "other")
        (tables.path / "main.json").write_text("{")
        offers, key = network.service._registry.offers, network.own(7).identity().fingerprint
        await until(lambda: [*offers[key]] == ["other"])
        where = ("--dir", network.own(7).path)
        assert "`peer data remove main`" in run("peer", "data", "list", *where).stderr
        tables.remove("main")
        network.add(7, network.frames[7])
        await network.check_fit()


@pytest.mark.parametrize("verify", [False, True])
async def test_a_damaged_key_share_is_dealt_again(tmp_path, small_keys, verify):
    plan = plan_for(A, scheme="paillier", key_bits=512, threshold=2, verify=verify)
    async with loopback(plan, tmp_path / "net", strict=False) as network:
        await network.submit(tol=0.01)
        assert not (await network.submit(tol=0.01))["keys_dealt"]
        (file,) = peer_folder(network.folder, 2).path.glob("keys/*")
        stored = json.loads(file.read_text())
        for key in filter(lambda key: "share" in key, stored["keys"]):
            key["share"] = f"{int(key['share'], 16) ^ 16:x}"
        file.write_text(json.dumps(stored))
        report = await network.submit()
        assert report["keys_dealt"] and not report["ignored_helpers"]
        assert error(network.solution(), direct(A)) < 1e-9


async def test_a_damaged_share_with_no_digest_gets_advice_that_works(tmp_path, small_keys):
    folder = copy(tmp_path, "solve")
    (file,) = folder.glob("peer-2/keys/*")
    stored = json.loads(file.read_text())
    key = next(key for key in stored["keys"] if "share" in key)
    key["share"] = f"{int(key['share'], 16) ^ 16:x}"
    file.write_text(json.dumps(stored))
    with pytest.raises(JobError, match=r"peer 2 sent a wrong .* delete their keys folders"):
        await rerun(folder)
    shutil.rmtree(file.parent)
    assert (await rerun(folder, with_dealer=True))["converged"]


def test_an_input_is_read_as_it_was_written_or_not_at_all(tmp_path):
    folder, values = PeerFolder(tmp_path), np.arange(7000.0)
    folder.save_input("sum", {"values": values}, durable=False)
    whole = folder.input_file.read_bytes()
    shorter = whole.replace(b"(7000,)", b"(3000,)")  # one bit, and the checksum is never reached
    edges = [whole[:-300] + end for end in damages(whole[-300:])]
    edges += [start + whole[len(start) :] for start in damages(whole[:700], 300)]
    for damaged in [shorter, *edges]:
        folder.input_file.write_bytes(damaged)
        with contextlib.suppress(InputError):
            job, arrays = folder.input()
            assert job == "sum" and np.array_equal(arrays.get("values", values), values)


@pytest.mark.parametrize("name", ["certificate.pem", "authority.pem", "key.pem", "brief.json"])
def test_no_wrong_bit_gets_a_peer_a_traceback(tmp_path, name):
    folder, refused = PeerFolder(copy(tmp_path, "founded") / "peer-1"), 0
    for damaged in damages((file := folder.path / name).read_bytes()):
        file.write_bytes(damaged)
        try:
            folder.brief()
            Enrolment(folder, {1: None}, ANYWHERE)._load()
        except PeersumError as refusal:
            refused += 1
            assert "invit" in str(refusal) or "has format" in str(refusal)
    assert refused > 50


async def test_damaged_certificates_are_replaced_and_a_lost_key_has_a_way_out(tmp_path):
    folder = copy(tmp_path, "trust")
    for name in ("certificate.pem", "authority.pem"):
        (folder / "peer-1" / name).write_text("-----BEGIN")
    assert (await rerun(folder))["converged"]
    (own := peer_folder(folder, 1)).key_file.write_bytes(Identity().to_pem())
    with pytest.raises(RefusedError, match="have it revoked and invited again"):
        await rerun(folder)
    (home := BootstrapFolder(folder / "bootstrap")).revoke(1)
    own.save_invitation(home.invite([1], None)[1])
    home.record_file.unlink()  # the job may have been submitted before the peer was refused
    assert (await rerun(folder))["converged"]


def test_a_starting_daemon_clears_drafts_but_not_those_of_a_running_command(tmp_path):
    code = """if True:
        import pathlib, sys
        from peer.store.storage import Staged
        first, second = (Staged(pathlib.Path(name), b"new", secret=True) for name in "ab")
        print(flush=True), sys.stdin.read(), first.commit()
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as command:
        command.stdout.readline()
        (tmp_path / ".c.0123abcd.tmp").touch()
        PeerFolder(tmp_path).remove_drafts()
    assert command.returncode == 0 and len([*tmp_path.iterdir()]) == 2
    PeerFolder(tmp_path).remove_drafts()
    assert [file.name for file in tmp_path.iterdir()] == ["a"]


async def test_a_damaged_study_in_the_queue_costs_only_itself(tmp_path):
    async with consortium(tmp_path) as network:
        lost, unreadable, sound = [(await network.ask())[1]["id"] for _ in range(3)]
        await network.stop("bootstrap")
        studies, fetch = network.home.path / "studies", network.asker().fetch
        (studies / f"{lost}.json").write_text("{")
        (answers := studies / f"{unreadable}.answers").write_bytes(answers.read_bytes()[:99])
        (draft := studies / f".{sound}.answers.0123abcd.tmp").touch()
        network.start_bootstrap()
        with pytest.raises(RefusedError, match="it has no study"):
            await fetch(lost, print, wait=False)
        with pytest.raises(RefusedError, match=r"answers is damaged.*from a backup"):
            await fetch(unreadable, print, wait=False)
        assert (await fetch(sound, print, wait=False)).tally() == "1 exact"
        assert [*studies.glob(f"{lost}.json.damaged-*")] and not draft.exists()
