"""An earlier release's commands and this checkout's, as real processes on the same folders."""

import compileall
import contextlib
import json
import os
import re
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.commands import free_port, wait_until
from tests.support.forked import python_c

ROOT = Path(__file__).parents[2]
# This checkout is installed too, so a wrong path would quietly compare it with itself.
_LAUNCHER = """
import importlib, pathlib, sys
_, root, *sys.argv = sys.argv
program = importlib.import_module(sys.argv[0] + ".__main__")
for module in (program, sys.modules["peer"]):
    assert pathlib.Path(module.__file__).parents[1].samefile(root), module.__file__
program.main()
"""


@dataclass(frozen=True)
class Release:
    root: Path
    path: tuple[Path, ...]  # where its processes look for packages first

    @classmethod
    def of_commit(cls, commit, folder):
        """Unpack it from git, and install beside it what only it depends on."""
        root, packages, archive = folder / "source", folder / "packages", folder / "source.tar"
        root.mkdir()
        _needed(f"commit {commit}", "git", "-C", ROOT, "archive", "--output", archive, commit)
        subprocess.run(["tar", "-xf", archive, "-C", root], check=True)
        ours = _dependencies(ROOT)
        if dropped := [line for name, line in _dependencies(root).items() if name not in ours]:
            install = (sys.executable, "-m", "pip", "install", "--target", packages)
            _needed("a package index", *install, *dropped)
        for package in ("peer", "bootstrap", "keydealer"):
            compileall.compile_dir(root / package, quiet=1)
        return cls(root, (root, packages))

    def spawn(self, *words, **options):
        env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, self.path))}
        words = python_c(words[0], _LAUNCHER, self.root, *words, env=env)
        return subprocess.Popen(words, env=env, text=True, **options)

    def run(self, *words, cwd, expect=0):
        with self.spawn(*words, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                out, err = process.communicate(timeout=120)
            finally:
                process.kill()
        assert process.returncode == expect, out + err
        assert_no_bug(err)
        return subprocess.CompletedProcess(words, expect, out, err)


TODAY = Release(ROOT, (ROOT,))


def _dependencies(root):
    lines = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    return {re.match(r"[\w-]+", line)[0]: line for line in lines}


def _needed(what, *words):
    try:
        subprocess.run(words, capture_output=True, text=True, check=True)
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        reason = f"the released code needs {what}: {getattr(error, 'stderr', error)}"
        (pytest.fail if os.environ.get("PEERSUM_REQUIRE_DATA") else pytest.skip)(reason)


def assert_no_bug(text):
    assert "Traceback" not in text and "internal error" not in text, text


class Site:
    """One network's folders, under `net`, and whichever release's daemons are running on them."""

    def __init__(self, folder):
        self.folder, self.net = folder, folder / "net"
        self.address = f"127.0.0.1:{free_port()}"
        self.daemons = {}

    def run(self, release, line, expect=0):
        return release.run(*line.split(), cwd=self.folder, expect=expect)

    def start(self, release, party):
        """`party` is "bootstrap", "keydealer", or the ids that one process hosts, as in "1,2"."""
        if party == "bootstrap":
            line = f"bootstrap start --dir net/bootstrap --listen {self.address}"
        elif party == "keydealer":
            line = f"keydealer start --dir net/keydealer --bootstrap {self.address}"
        else:
            line = f"peer start --dir net --id {party} --bootstrap {self.address}"
        assert party not in self.daemons
        with (self.folder / f"{party}.log").open("w") as log:
            self.daemons[party] = release.spawn(
                *line.split(), cwd=self.folder, stdout=log, stderr=log
            )

    def log(self, party):
        return (self.folder / f"{party}.log").read_text()

    def wait_for(self, party, pattern):
        """Until its log has that."""
        with contextlib.suppress(AssertionError):  # its log says more than a timeout does
            process = self.daemons[party]
            wait_until(lambda: process.poll() is not None or re.search(pattern, self.log(party)))
        assert re.search(pattern, self.log(party)), self.log(party)

    def bring_up(self, release, *members):
        for party in ("bootstrap", *members):
            if party not in self.daemons:
                self.start(release, party)
        self.wait_for("bootstrap", "listening")
        for party in members:
            self.wait_for(party, "joined")

    def stop(self, *parties):
        """As an operator would before an upgrade. With no arguments, all of them."""
        stopping = {party: self.daemons[party] for party in parties or self.daemons}
        for process in stopping.values():
            process.terminate()
        for party, process in stopping.items():
            assert process.wait(60) == 0, self.log(party)
            assert_no_bug(self.log(party))
            del self.daemons[party]

    def kill_all(self):
        for process in self.daemons.values():
            process.kill()
            process.wait()

    def submit(self, release, options=""):
        self.run(release, f"bootstrap submit --dir net/bootstrap --report report.json {options}")
        return json.loads((self.folder / "report.json").read_text())

    def files(self, pattern):
        return {
            path: path.read_bytes() for path in sorted(self.net.glob(pattern)) if path.is_file()
        }
