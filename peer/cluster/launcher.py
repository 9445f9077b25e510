"""The parent of a local cluster's processes: `python launcher.py FOLDER`.

It imports the peer daemon once and forks, which is far quicker than starting an interpreter for
each. It reads one JSON line `[name, program, arguments]` for each process to start, and
writes `[name, exit code]` when one ends. When its standard input closes, as it does however its
own parent ends, it stops them all and removes FOLDER, which holds everyone's input.
"""

import contextlib
import gc
import json
import os
import runpy
import select
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

_GRACE_SECONDS = 2.0


class Launcher:
    def __init__(self, folder: Path, host_peers: Callable[..., None]) -> None:
        self._host_peers = host_peers
        self._folder = folder
        self._children: dict[int, str] = {}
        # Nothing is ever written to this pipe. It closes when the launcher dies.
        self._lifeline, self._held_end = os.pipe()

    def serve(self) -> None:
        pending = b""
        try:
            while True:
                if select.select([0], [], [], 0.05)[0]:
                    if not (data := os.read(0, 2**16)):
                        return
                    *requests, pending = (pending + data).split(b"\n")
                    for request in requests:
                        self._fork(*json.loads(request))
                for ended in self._reap():
                    os.write(1, json.dumps(ended).encode() + b"\n")
        finally:
            self._stop()
            shutil.rmtree(self._folder, ignore_errors=True)

    def _fork(self, name: str, program: str, arguments: list[str]) -> None:
        if pid := os.fork():
            self._children[pid] = name
            return
        code = 1
        try:
            self._become(name, program, arguments)
        except SystemExit as end:
            code = int(end.code or 0)
        finally:
            sys.stderr.flush()
            os._exit(code)

    def _become(self, name: str, program: str, arguments: list[str]) -> None:
        os.close(self._held_end)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        output = os.open(
            self._folder / f"{name}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600
        )
        os.dup2(output, 1)
        os.dup2(output, 2)
        threading.Thread(target=self._die_with_launcher, daemon=True).start()
        if program == "peer":
            self._host_peers(*arguments)
        else:  # a service, which is a program of its own
            sys.argv = [program, *arguments]
            runpy.run_module(program, run_name="__main__")

    def _die_with_launcher(self) -> NoReturn:
        os.read(self._lifeline, 1)
        shutil.rmtree(self._folder, ignore_errors=True)
        os._exit(1)

    def _reap(self) -> list[tuple[str, int]]:
        ended = []
        while self._children and (found := os.waitpid(-1, os.WNOHANG))[0]:
            ended.append((self._children.pop(found[0]), os.waitstatus_to_exitcode(found[1])))
        return ended

    def _stop(self) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for number in (signal.SIGTERM, signal.SIGKILL):
            for pid in self._children:
                os.kill(pid, number)
            deadline = time.monotonic() + _GRACE_SECONDS
            while self._children and time.monotonic() < deadline:
                time.sleep(0.005)
                self._reap()


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    gc.disable()  # importing makes no garbage
    from peer.cluster.hosting import host_peers  # only now is `peer` sure to be on the path
    from peer.store.daemon_file import VARIABLES

    for name in VARIABLES:  # they are meant for the user's own daemons
        os.environ.pop(name, None)
    os.environ["PEERSUM_LOG_FORMAT"] = "json"
    gc.freeze()  # or each child's collector would copy every page that they share
    gc.enable()
    with contextlib.suppress(BrokenPipeError):
        Launcher(Path(sys.argv[1]), host_peers).serve()


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[2]))
    main()
