"""MPI: messages of any size, and what to do when a part of it is missing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from peer import memory
from tests.support.commands import BIN, run, run_after


def move(ranks, *sizes):
    # With -m mpi4py, one rank's failure ends the others.
    program = [sys.executable, "-m", "mpi4py", Path(__file__).with_name("collectives.py")]
    words = [BIN / "mpiexec", "-n", ranks, *program, *sizes]
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and done.stdout.count("whole") == ranks, done.stderr


@pytest.mark.parametrize("count", [1000, 4072])  # the second ends with a full chunk
def test_no_call_exceeds_the_limit(count):
    move(3, count, 256)


@pytest.mark.long
def test_over_two_gibibytes_arrive():
    if shortage := memory.shortage(9 * 2**30):
        pytest.skip(f"this needs {shortage}")
    move(2, 2**31 + 2**20)


def refusal(prelude):
    done = run_after(prelude, "peer", "simulate", "dimes", expect=2)
    (line,) = done.stderr.splitlines()
    return line


def test_without_mpi4py_the_error_says_to_install_it():
    prelude = "os.environ['PMI_SIZE'] = '2'; sys.modules['mpi4py'] = None"
    assert refusal(prelude).endswith("Run: pip install mpi4py")


def test_without_a_library_the_error_says_how_to_get_one(tmp_path):
    missing = {"PMI_SIZE": "2", "MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    said = run("peer", "simulate", "dimes", expect=2, env=os.environ | missing).stderr
    assert "no MPI library" in said and "pip install mpich" in said and "MPI4PY_LIBMPI" in said


@pytest.mark.parametrize("size", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"])
def test_a_launcher_that_the_library_does_not_know_is_refused(size):
    said = refusal(f"os.environ[{size!r}] = '4'")
    assert "another MPI" in said and "MPICH" in said


def test_a_missing_numba_is_told_from_a_broken_one(tmp_path):
    assert refusal("sys.modules['numba'] = None").endswith("Run: pip install numba")
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs NumPy 2.0 or less.')")
    said = refusal(f"sys.path.insert(0, {str(tmp_path)!r})")
    assert "(Numba needs NumPy 2.0 or less)" in said and said.endswith("--upgrade numba")
