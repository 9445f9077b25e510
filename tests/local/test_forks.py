"""A local network belongs to the process that started it, whatever that forks later."""

import ctypes
import os
import subprocess
import sys
import threading

import psutil
import pytest

from peer.api.threads import run_in_thread
from tests.support.commands import wait_until

FORKS_AND_CLOSES = """
import multiprocessing, os, sys
from concurrent.futures import ProcessPoolExecutor
import pandas as pd, peer

sites = [pd.DataFrame({"age": [30 + k, 50, 70 - k]}) for k in range(3)]
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    network = peer.Network.local(sites)
    if not (child := os.fork()):
        with network:
            sys.exit()
    os.waitpid(child, 0)
    print(*network.members().state, len(os.listdir(os.environ["TMPDIR"])))
    worker = pool.submit(os.getpid).result()
    network.close()
    print(os.listdir(os.environ["TMPDIR"]), pool.submit(os.getpid).result() == worker)
"""
# The fork lives until its input is closed.
FORKS_AND_WAITS = """
import os, sys
from peer.local.launch import Launch
from peer.store.bootstrap_folder import BootstrapFolder

launch = Launch()
BootstrapFolder(home := launch.folder / "bootstrap").create_for_tables()
launch.request("b", "bootstrap", ["start", "--dir", str(home), "--listen", "127.0.0.1:0"])
if not os.fork():
    print(launch.process.pid, os.getpid(), flush=True)
sys.stdin.read()
"""


def python(code, scratch):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"TMPDIR": str(scratch)}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, **pipes)


def test_a_fork_neither_closes_a_network_nor_keeps_it_open(tmp_path):
    with python(FORKS_AND_CLOSES, tmp_path) as owner:
        try:
            said = owner.communicate(timeout=200)[0]
        except subprocess.TimeoutExpired:
            for process in (*psutil.Process(owner.pid).children(), owner):
                process.kill()
            raise
    assert said.splitlines() == ["online online online 1", "[] True"]


def test_a_network_goes_with_its_killed_owner_while_a_fork_lives(tmp_path):
    with python(FORKS_AND_WAITS, tmp_path) as owner:
        launcher, fork = (psutil.Process(int(pid)) for pid in owner.stdout.readline().split())
        wait_until(lambda: [*tmp_path.glob("*/bootstrap/address")])
        (daemon,) = launcher.children()
        owner.kill()
        wait_until(lambda: not [*tmp_path.iterdir()])
        assert not daemon.is_running() and fork.status() != psutil.STATUS_ZOMBIE


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's threads in /proc")
def test_a_call_leaves_no_thread_that_could_hold_a_lock_in_a_fork():
    libc, key = ctypes.CDLL(None), ctypes.c_uint()
    libc.pthread_key_create(ctypes.byref(key), libc.usleep)

    async def be_slow_to_exit():
        libc.pthread_setspecific(key, ctypes.c_void_p(200_000))
        return threading.get_native_id()

    assert run_in_thread(be_slow_to_exit) not in [t.id for t in psutil.Process().threads()]
