"""Commands that are forked from a process which has done their imports.

The suites run over a thousand commands, and importing takes longer than most of them do. There is
a server for each command and environment, and it imports only what that command does at its start,
so a fork begins just where a new process would have got to.
"""

import functools
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

_SCRIPT = str(Path(__file__).with_name("fork_server.py"))


def module_of(name):
    return "peer.cli.app" if name == "peer" else f"{name}.cli"


def python_c(name, program, *arguments, env=os.environ):
    """Words that do what `python -P -c program` does, where that starts the command `name`.

    The process that they start is only a go-between, so its id and its limits are of no use.
    """
    arguments = list(map(str, arguments))
    if sys.platform != "linux" or os.environ.get("PEERSUM_TEST_NO_FORKS"):
        return [sys.executable, "-P", "-c", program, *arguments]
    lasting = frozenset(item for item in env.items() if item[0] != "PYTEST_CURRENT_TEST")
    address, _ = _server(module_of(name), lasting)
    return [sys.executable, "-IS", _SCRIPT, "ask", address, program, "-c", *arguments]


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
