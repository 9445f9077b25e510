"""A forked command behaves as one that started afresh."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.commands import wait_until
from tests.support.forked import python_c

SHOW = """
import os, sys
print(sys.argv, os.getcwd(), os.environ["SHOWN"], os.umask(0), input(), os.listdir("/dev/fd"))
sys.exit("failed")
"""


def test_it_has_the_callers_arguments_folder_variables_and_streams(tmp_path, monkeypatch):
    def outcome(words):
        options = {"cwd": tmp_path, "input": b"typed\n", "umask": 0o27, "capture_output": True}
        done = subprocess.run(words, **options)
        return done.returncode, done.stdout, done.stderr

    for value in "ab":
        monkeypatch.setenv("SHOWN", value)
        fresh = outcome([sys.executable, "-c", SHOW, "one", "t w o"])
        assert fresh[0] == 1 and outcome(python_c("keydealer", SHOW, "one", "t w o")) == fresh


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_it(number):
    words = python_c("keydealer", "import os, time; print(os.getpid(), flush=True); time.sleep(99)")
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        command = int(process.stdout.readline())
        os.kill(process.pid, number)
        assert process.wait(30) != 0
    wait_until(lambda: not psutil.pid_exists(command), 30)
