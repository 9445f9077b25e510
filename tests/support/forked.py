"""Commands that are forked from a process which has done their imports.

The suites run over a thousand commands, and importing takes longer than most of them do. There is
a server for each command and environment, and it imports only what that command does at its start,
so a fork begins just where a new process would have got to.
"""

import contextlib
import functools
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from peer.local import launch
from tests.support.fork_server import hand_over

_SCRIPT = str(Path(__file__).with_name("fork_server.py"))
_AS_SCRIPT = "import runpy, sys; del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
_SET_LAUNCHER = "from peer.local import launch; launch.COMMAND[:]"


def module_of(name):
    return "peer.cli.app" if name == "peer" else f"{name}.cli"


def python_c(name, program, *arguments, env=os.environ):
    """Words that do what `python -P -c program` does, where that starts the command `name`.

    The process that they start is only a go-between, so its id and its limits are of no use.
    """
    arguments = list(map(str, arguments))
    if not _forks():
        return [sys.executable, "-P", "-c", program, *arguments]
    return [sys.executable, "-IS", _SCRIPT, "ask", _address(name, env), program, "-c", *arguments]


def as_script(name, path):
    """Words that run an installed command. The launcher of a local network is forked too."""
    if name != "peer":
        return python_c(name, _AS_SCRIPT, path)
    launcher = python_c(name, _AS_SCRIPT, launch.COMMAND[-1])
    return python_c(name, f"{_SET_LAUNCHER} = {launcher!r}; {_AS_SCRIPT}", path)


def start(name, words, cwd, log):
    """A daemon, as `Popen` would give it. The id is its own."""
    if not _forks():
        return subprocess.Popen(words, cwd=cwd, stdout=log, stderr=log)
    with Path(os.devnull).open() as nothing:
        streams = nothing.fileno(), log.fileno(), log.fileno()
        return _Forked(*hand_over(_address(name), (_AS_SCRIPT, "-c", *words), streams, cwd), words)


class _Forked:
    def __init__(self, link, pid, words):
        self._link, self.pid, self.args, self.returncode = link, pid, words, None

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._link], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._link:
                self.returncode = int(self._link.recv(16))
        return self.returncode

    def poll(self):
        with contextlib.suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def send_signal(self, number):
        with contextlib.suppress(ProcessLookupError):
            if self.poll() is None:
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _forks():
    """Never in a benchmark, which must count each command's start."""
    testing = "PYTEST_CURRENT_TEST" in os.environ and not os.environ.get("PEERSUM_TEST_NO_FORKS")
    return testing and sys.platform == "linux"


def _address(name, env=os.environ):
    lasting = frozenset(item for item in env.items() if item[0] != "PYTEST_CURRENT_TEST")
    return _server(module_of(name), lasting)[0]


@functools.lru_cache(maxsize=32)
def _server(module, environment):
    """Its address, and a pipe. It ends when that is closed."""
    address = f"{tempfile.mkdtemp(prefix='forks-')}/socket"
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(address)
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-P", _SCRIPT, "serve", str(listener.fileno()), module],
            env=dict(environment),
            # All pipes, since Python remembers whether it can seek in a standard stream.
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[listener.fileno()],
        )
    with server.stdout:
        assert not (said := server.stdout.read()), said.decode()
    assert server.wait() == 0
    return address, server.stdin
