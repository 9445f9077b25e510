"""The installed commands, as real processes."""

import contextlib
import functools
import importlib
import itertools
import os
import pty
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import trio
import typer.main

from peer.net import organiser
from peer.net.question import Roster
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.roster import write_pins
from tests.support.forked import as_script, module_of, start
from tests.support.reference import parse_result

BIN = Path(sys.executable).parent
PROGRAMS = ("peer", "bootstrap", "keydealer")
# Below the system's own range, and apart for each of the processes that run tests side by side.
_PORTS = (10_000 + os.getpid() % 1000 * 20 + k for k in itertools.cycle(range(20)))


def command(name, *arguments):
    return [str(BIN / name), *map(str, arguments)]


def run(name, *arguments, expect=0, **options):
    timeout = 60 if "start" in arguments else 1200  # a daemon should have been refused
    words = command(name, *arguments)
    # A fork would be done before a daemon that was just launched has loaded.
    loading, Deployment.just_launched = Deployment.just_launched, False
    if name in PROGRAMS and options.keys() <= {"cwd", "input"} and not loading:
        words = [*as_script(name, words[0]), *words[1:]]
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr and "internal error" not in done.stderr
    return done


def run_after(prelude, name, *arguments, expect=0):
    """A command, in a process that a line of Python has changed first."""
    program = f"import os, sys; {prelude}; from {name}.__main__ import main; main()"
    return run(Path(sys.executable).name, "-c", program, *arguments, expect=expect)


def on_a_terminal(words, **options):
    """The lines of its standard output, which must be short."""
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "rb", 0) as screen, os.fdopen(theirs, "wb") as terminal:
        subprocess.run(words, stdout=terminal, check=True, timeout=600, **options)
        return screen.read(2**16).decode().splitlines()


def free_port():
    """Not one that the system picks, which another test could get before this one binds it."""
    for port in itertools.islice(_PORTS, 20):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


class Deployment:
    """Daemons started by hand from the folders of `peer split`."""

    just_launched = False

    def __init__(self, folder):
        self.folder = folder
        self.home = BootstrapFolder(folder / "bootstrap")
        self.address = f"127.0.0.1:{free_port()}"
        self.processes = {}

    def split(self, matrix, *options):
        run("peer", "split", "solve", matrix, "--dir", self.folder, *options)
        self.peers = list(range(1, len(list(self.folder.glob("peer-*"))) + 1))

    def spawn(self, label, name, *arguments, **options):
        return self.launch(label, command(name, *arguments), **options)

    def launch(self, label, words, cwd=None, **options):
        with (self.folder.parent / f"{label}.log").open("a") as log:
            name, cwd = Path(words[0]).name, cwd or self.folder
            if name in PROGRAMS and not options:
                process = start(name, words, cwd, log)
            else:
                process = subprocess.Popen(words, cwd=cwd, stdout=log, stderr=log, **options)
        assert label not in self.processes or self.processes[label].poll() is not None
        self.processes[label], Deployment.just_launched = process, True
        return process

    def log(self, label):
        return (self.folder.parent / f"{label}.log").read_text()

    def start_bootstrap(self):
        arguments = ("start", "--dir", self.home.path, "--listen", self.address)
        return self.spawn("bootstrap", "bootstrap", *arguments)

    def start_peer(self, peer, *arguments, **options):
        arguments = ("start", "--id", peer, "--bootstrap", self.address, *arguments)
        return self.spawn(peer, "peer", *arguments, **options)

    def start_straggler(self, peer, mean, kind="steady"):
        words = [sys.executable, "-m", "tests.support.straggler", mean, kind, "start", "--id", peer]
        words += ["--bootstrap", self.address, "--dir", self.folder]
        return self.launch(peer, [*map(str, words)], cwd=Path(__file__).parents[2])

    def start(self):
        self.start_bootstrap()
        for peer in self.peers:
            self.start_peer(peer)
        self.wait_online()

    def wait_online(self):
        wait_until(self.home.address)
        wait_until(lambda: all(peer["state"] == "online" for peer in self.status()["peers"]))

    def status(self):
        async def ask():  # polled often, so not through the command
            link = await organiser.connect(self.home.address, self.home.organiser(), 30)
            return await organiser.status(link, self.home.organiser())

        return trio.run(ask).model_dump()

    def pin(self):
        """As all would with `peer pin`, once they had compared the code."""
        for peer in self.peers:
            write_pins(
                self.folder / f"peer-{peer}/roster.toml", Roster(keys=self.home.members()), ""
            )

    def submit(self, *options, expect=0):
        return run("bootstrap", "submit", "--dir", self.home.path, *options, expect=expect)

    def submit_in_background(self, *options):
        """Return once the job is past its first round."""
        earlier = (self.status()["job"] or {}).get("id")
        process = self.spawn("submit", "bootstrap", "submit", "--dir", self.home.path, *options)
        wait_until(lambda: (job := self.status()["job"]) and job["id"] != earlier and job["round"])
        return process

    def result_file(self, peer):
        return self.folder / f"peer-{peer}" / "result.csv"

    def solution(self):
        return np.vstack([parse_result(self.result_file(p).read_text())[1] for p in self.peers])

    def kill_all(self):
        Deployment.just_launched = False
        for process in self.processes.values():
            process.kill()
            process.wait()


def flags_of(words):
    """For each flag of a command, such as "peer run sum", whether its help shows it."""
    name, *path = words.split()
    found = _program(name)
    for word in path:
        found = found.commands[word]
    options = [p for p in found.params if p.param_type_name == "option"]
    return {flag: not p.hidden for p in options for flag in (*p.opts, *p.secondary_opts)}


def all_commands():
    """Such as "peer run sum", but not "peer run"."""

    def below(words, found):
        inner = getattr(found, "commands", {}).items()
        return [leaf for name, child in inner for leaf in below(f"{words} {name}", child)] or [
            words
        ]

    return [words for n in PROGRAMS for words in below(n, _program(n))]


@functools.cache
def _program(name):
    module = importlib.import_module(module_of(name))
    return typer.main.get_command(module.app if name == "keydealer" else module._build())
