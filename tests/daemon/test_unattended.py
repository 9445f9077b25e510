"""Daemons wait out whatever may pass, and stop only for what needs a person."""

import datetime
import errno
import json
import os
import re
import socket
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import trio
from structlog.testing import capture_logs

from peer.daemon import enrolment
from peer.daemon.daemon import Daemon
from peer.daemon.membership import Addresses
from peer.daemon.supervisor import Supervisor
from peer.errors import InputError, LinkError, RefusedError, is_transient
from peer.local.plan import peer_folder
from peer.net.address import Address
from peer.net.identity import requested_key
from peer.net.listener import bind
from peer.store import storage
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.key_folder import KeyFolder
from peer.store.results import Result
from tests.support.commands import command, free_port, run, wait_until
from tests.support.hosts import address, inside, ip, namespaces, require
from tests.support.networks import bootstrap_alone, plan_for
from tests.support.reference import direct, dominant, error, save_matrix
from tests.support.tables import until

A = dominant(3, density=1)
ROOT = Path(__file__).parents[2]
DAY = 86400
FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
async def idle(tmp_path, nursery):
    network = bootstrap_alone(plan_for(A), tmp_path / "net", nursery)
    network.first = peer_folder(network.folder, 1)
    return network


def start(network, addresses=None):
    daemon = Daemon({1: network.first}, addresses or network.addresses)
    network.nursery.start_soon(daemon.run)
    return daemon


async def enrol(network):
    member = enrolment.Enrolment(
        network.first, {1: network.first.invitation("1")}, network.service.address
    )
    await member.call(lambda link: link.part(enrolment.AskTime()))


def certify(network, days_ahead):
    """As if the bootstrap's clock had been so far ahead when it signed."""
    key = requested_key(network.first.identity().certificate_request())
    begins = datetime.datetime.now(datetime.UTC) + datetime.timedelta(days=days_ahead - 1)
    ends = begins + datetime.timedelta(days=31)
    made = network.home.identity()._certificate(key, begins, ends, authority=False)
    network.first.certificate_file.write_bytes(made)


def said(logs, words):
    return [entry for entry in logs if re.search(words, str(entry.get("reason")))]


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "out of memory"),
        (OSError(errno.ENOBUFS, "No buffer space available"), "No buffer space"),
        (KeyError("a secret"), r"internal error \(KeyError"),
        (storage.cannot_write(Path("address"), FULL), "No space left"),
        (LinkError("lost"), "lost"),
    ],
)
async def test_a_fault_makes_a_new_daemon_after_a_growing_pause(error, words, autojump_clock):
    made = []

    async def fail_at_first():
        if len(made) <= 9:
            raise error

    def make():
        made.append(trio.current_time())
        return SimpleNamespace(run=fail_at_first, readings=list, trouble=lambda: None)

    supervisor = Supervisor(make)
    assert supervisor.trouble()
    with capture_logs() as logs:
        await supervisor.run()
    assert made == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5, 61.5, 91.5, 121.5]
    assert len(said(logs, words)) == 9 and "a secret" not in str(logs)
    assert [reading.value for reading in supervisor.readings()] == [9] and not supervisor.trouble()


@pytest.mark.parametrize(
    "error",
    [
        RefusedError("revoked"),
        InputError("no peer.toml"),
        storage.cannot_write(Path("key.pem"), PermissionError(errno.EACCES, "Permission denied")),
    ],
)
async def test_what_needs_a_person_stops_it(error):
    def make():
        raise error

    with pytest.raises(type(error)):
        await Supervisor(make).run()


@pytest.mark.parametrize(("code", "passes"), [(socket.EAI_AGAIN, True), (socket.EAI_NONAME, False)])
def test_a_name_server_may_come_up_but_an_unknown_name_needs_a_person(monkeypatch, code, passes):
    def look_up(*_, **__):
        raise socket.gaierror(code, "no answer")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    with pytest.raises(InputError, match="cannot listen on vpn:7400") as caught:
        bind(Address("vpn", 7400))
    assert is_transient(caught.value) == passes


@pytest.mark.slow
def test_real_daemons_wait_for_an_address_that_comes_up_late(deployment, tmp_path):
    deployment.split(save_matrix(tmp_path / "a.mtx", A), "--peers", 3)
    late, home = address(9), ("--dir", deployment.home.path)
    peer = ("peer", "start", "--bootstrap", f"{late}:7400", "--id")
    daemons = {
        "bootstrap": ("bootstrap", "start", *home, "--listen", f"{late}:7400"),
        1: (*peer, 1, "--listen", f"{late}:7401"),
        2: (*peer, 2, "--metrics", f"{late}:7402"),
    }
    with namespaces([1]) as prefix:

        def launch(label, *words):
            return deployment.launch(label, inside(f"{prefix}1", command(*words)))

        for label, words in daemons.items():
            launch(label, *words)
        wait_until(lambda: all("cannot listen" in deployment.log(name) for name in daemons))
        assert all("Bring that address up" in deployment.log(name) for name in daemons)
        ip(f"-n {prefix}1 addr add {late}/24 dev eth0")
        launch(3, *peer, 3)
        wait_until(deployment.home.address_file.exists)
        assert launch("submit", "bootstrap", "submit", *home).wait(120) == 0
    assert "serving metrics" in deployment.log(2)
    results = [peer_folder(deployment.folder, peer).result_file for peer in deployment.peers]
    assert error(Result.gather(results).values, direct(A)) < 1e-10


def test_real_daemons_outlive_faults_on_their_own_ports(deployment, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("""if True:
        from bootstrap.service import Service
        from peer.store import key_folder, storage

        def fail_once(owner, name, error, when=lambda *_: True):
            def failing(*arguments, real=getattr(owner, name), **options):
                if when(*arguments):
                    setattr(owner, name, real)
                    raise error
                return real(*arguments, **options)
            setattr(owner, name, failing)

        full = storage.cannot_write("a file", OSError(28, "No space left on device"))
        fail_once(key_folder.KeyFolder, "save_certificates", full)
        fail_once(storage, "write", MemoryError(), lambda path, *_: path.name == "address")
        fail_once(Service, "patience", KeyError())
    """)
    faulty = os.environ | {"PYTHONPATH": str(tmp_path)}
    deployment.split(save_matrix(tmp_path / "a.mtx", A), "--peers", 2)
    words = ("start", "--dir", deployment.home.path, "--listen", deployment.address)
    deployment.spawn("bootstrap", "bootstrap", *words, env=faulty)
    for peer in deployment.peers:
        deployment.start_peer(peer, "--listen", f"127.0.0.1:{free_port()}", env=faulty)
    wait_until(lambda: deployment.log("bootstrap").count("starting again") == 3)
    deployment.submit()
    assert error(deployment.solution(), direct(A)) < 1e-10
    assert "No space left" in deployment.log(1)
    assert [process.poll() for process in deployment.processes.values()] == [None] * 3


def test_the_units_restart_all_but_those_stops(tmp_path):
    bad_folder = run("peer", "start", "--dir", tmp_path, expect=2).returncode
    for unit in (ROOT / "deploy/systemd").iterdir():
        settings = dict(re.findall(r"^(\w+)=(.*)", unit.read_text(), re.MULTILINE))
        assert (settings["Restart"], settings["StartLimitIntervalSec"]) == ("on-failure", "0")
        codes = {*map(int, settings["RestartPreventExitStatus"].split())}
        assert codes == {bad_folder, RefusedError.exit_code}


@pytest.mark.parametrize("invited", [True, False])
async def test_a_bootstrap_three_days_behind_is_named_and_waited_for(idle, monkeypatch, invited):
    await enrol(idle)
    certify(idle, 3)
    if not invited:
        idle.first.invitation_file.unlink()
    monkeypatch.setattr(enrolment, "time", SimpleNamespace(time=lambda: time.time() + 3 * DAY))
    with capture_logs() as logs:
        daemon = Daemon({1: idle.first}, idle.addresses)
        daemon._member._enrolment._load()  # as one that was running already
        idle.nursery.start_soon(daemon.run)
        (entry,) = await until(lambda: said(logs, "its clock is 3.0 days behind this machine's"))
    assert entry["log_level"] == "warning" and daemon.trouble()


async def test_a_certificate_that_our_clock_rejects_does_not_replace_ours(idle, monkeypatch):
    await enrol(idle)
    good = idle.first.certificate_file.read_bytes()
    monkeypatch.setattr(enrolment, "time", SimpleNamespace(time=lambda: time.time() - 3 * DAY))
    daemon = start(idle)
    await until(lambda: not daemon.trouble())
    assert idle.first.certificate_file.read_bytes() == good


async def test_a_clock_far_ahead_is_not_taken_for_an_expired_certificate(idle, monkeypatch):
    await enrol(idle)
    shift = SimpleNamespace(days=40)
    ours = SimpleNamespace(time=lambda: time.time() + shift.days * DAY)
    monkeypatch.setattr(enrolment, "time", ours)
    with capture_logs() as logs:
        daemon = start(idle)
        await until(lambda: said(logs, "its clock is 40.0 days behind"))
    shift.days = 0
    await until(lambda: not daemon.trouble())


async def test_a_certificate_from_the_future_is_replaced_once_the_clocks_are_right(idle):
    await enrol(idle)
    certify(idle, 3)
    daemon = Daemon({1: idle.first}, idle.addresses)
    daemon._member._enrolment._load()
    idle.nursery.start_soon(daemon.run)
    await until(lambda: not daemon.trouble())


async def test_another_key_at_the_address_stops_only_one_that_never_enrolled(idle, tmp_path):
    other = bootstrap_alone(idle.plan, tmp_path / "other", idle.nursery)
    with pytest.raises(RefusedError, match="answered with the key"):
        await Daemon({1: idle.first}, other.addresses).run()
    await enrol(idle)
    with capture_logs() as logs:
        start(idle, Addresses(other.service.address))
        await until(lambda: said(logs, "answered with the key"))


@pytest.mark.parametrize("fault", [storage.cannot_write(Path("members.json"), FULL), KeyError()])
async def test_the_bootstraps_own_trouble_is_no_refusal(idle, monkeypatch, fault):
    def fail(*_):
        raise fault

    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(BootstrapFolder, "save_members", fail)
        daemon = start(idle)
        await until(lambda: [line for line in logs if line["event"] == "waiting for the bootstrap"])
    await until(lambda: not daemon.trouble())


async def test_a_full_disk_does_not_keep_an_enrolled_peer_out(idle, monkeypatch):
    def fail(*_):
        raise storage.cannot_write(Path("certificate.pem"), FULL)

    await enrol(idle)
    monkeypatch.setattr(KeyFolder, "save_certificates", fail)
    daemon = start(idle)
    await until(lambda: not daemon.trouble())


@pytest.mark.slow
def test_real_clocks_go_wrong_and_are_set_right(deployment, tmp_path):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    require("libfaketime", "PEERSUM_REQUIRE_FAKETIME", library)
    clock = tmp_path / "clock"
    faked = os.environ | {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(clock),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        "NO_FAKE_STAT": "1",
    }
    deployment.split(save_matrix(tmp_path / "a.mtx", A))
    deployment.start()
    for offset, words in [("-3d", "3.0 days behind"), ("+40d", "40.0 days ahead of")]:
        deployment.processes["bootstrap"].terminate()
        deployment.processes["bootstrap"].wait()
        clock.write_text(offset)
        arguments = ("start", "--dir", deployment.home.path, "--listen", deployment.address)
        deployment.spawn("bootstrap", "bootstrap", *arguments, env=faked)
        wait_until(lambda words=words: all(words in deployment.log(p) for p in deployment.peers))
        checked = run("peer", "check", "--id", 1, "--bootstrap", deployment.address,
                      cwd=deployment.folder, expect=0 if offset == "-3d" else 3)  # fmt: skip
        assert offset == "-3d" or f"its clock is {words}" in checked.stdout
        clock.write_text("+0")
        deployment.wait_online()
        deployment.submit("--report", tmp_path / "report.json")
        assert json.loads((tmp_path / "report.json").read_text())["epochs"] == 1
        assert error(deployment.solution(), direct(A)) < 1e-10
    assert [deployment.processes[peer].poll() for peer in deployment.peers] == [None] * 3


@pytest.mark.parametrize(("code", "waits"), [(errno.EMFILE, True), (errno.EACCES, False)])
def test_settings_that_cannot_be_opened_just_now_are_no_bad_folder(monkeypatch, code, waits):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch, pytest.raises(InputError) as caught:
        patch.setattr(Path, "open", fail)
        storage.load_table(Path("peer.toml"))
    assert is_transient(caught.value) == waits
