"""`peer run` and `peer demo`, as a user runs them."""

import contextlib
import json
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from tests.support.commands import command, run, wait_until
from tests.support.reference import (
    direct,
    dominant,
    error,
    load_matrix,
    parse_result,
    ring_system,
    save_matrix,
    textbook_jacobi,
)


@pytest.fixture
def small(tmp_path):
    return save_matrix(tmp_path / "a.mtx", dominant(4, density=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["fs_183_1.mtx", "Trefethen_500.mat.txt", "pts5ldd03.mtx", "LFAT5.mtx"]
)
def test_jacobi_matches_scipy(data, tmp_path, name, hosting):
    assert checked_jacobi(data, tmp_path, name, hosting)["peers"] == 8


@pytest.mark.parametrize("count", [8, pytest.param(48, marks=pytest.mark.long)])
@pytest.mark.slow
def test_jacobi_with_a_process_for_each_peer(data, tmp_path, count):
    options = ("--peers", "all", "--processes", 48) if count == 48 else ()
    facts = checked_jacobi(data, tmp_path, "mesh1e1.mat.txt", options)
    assert facts["peers"] == facts["processes"] == count


def checked_jacobi(data, tmp_path, name, options):
    path, report = data / "matrices" / name, tmp_path / "report.json"
    done = run(
        "peer",
        "run",
        "solve",
        path,
        "--method",
        "jacobi",
        "--report",
        report,
        "--verbose",
        *options,
    )
    ids, x = parse_result(done.stdout)
    assert ids.tolist() == list(range(1, len(x) + 1))
    assert error(x, direct(load_matrix(path))) < 1e-8
    facts = json.loads(report.read_text())
    assert (facts["job"], facts["scheme"], facts["converged"]) == ("solve", "shamir", True)
    for figure in ("rounds", "residual", "setup_seconds", "solve_seconds", "messages", "bytes"):
        assert facts[figure] > 0
    assert "a sum with a single term" in done.stderr
    return facts


@pytest.mark.slow
def test_eight_rounds_of_many_columns_on_shared_processes(data, tmp_path):
    path, rhs = data / "matrices/mesh1e1.mat.txt", np.random.default_rng(0).normal(size=(48, 5))
    np.save(tmp_path / "b.npy", rhs)
    options = (
        "--rhs",
        "b.npy",
        "--rounds",
        8,
        "--peers",
        "all",
        "--processes",
        5,
        "--out",
        "x.npy",
    )
    done = run("peer", "run", "solve", path, *options, cwd=tmp_path)
    assert error(np.load(tmp_path / "x.npy"), textbook_jacobi(load_matrix(path), rhs, 8)) < 1e-13
    assert not done.stdout and "a zero start leaks" in done.stderr


@pytest.mark.parametrize(
    ("name", "code", "message"),
    [
        ("bcsstk01.mtx", 3, "Jacobi diverges"),
        ("cage5.mtx", 3, "Jacobi diverges"),
        ("west0067.mtx", 2, "west0067.mtx: row 1 has a zero diagonal"),
    ],
)
@pytest.mark.slow
def test_a_failed_run_leaves_the_earlier_result(data, tmp_path, name, code, message):
    out = tmp_path / "x.csv"
    out.write_text("earlier")
    options = ("--method", "jacobi", "--out", out)
    done = run("peer", "run", "solve", data / "matrices" / name, *options, expect=code)
    assert message in done.stderr
    assert out.read_text() == "earlier" and list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize(
    ("rhs", "options", "message"),
    [
        ("1\nnan\n1\n1\n", (), "b.txt, line 2, column 1: a value is missing (the cell holds NaN)"),
        ("1\n1\ninf\n1\n", (), "b.txt, line 3, column 1: a value is infinity"),
        ("1\n1\n1\n", (), "b.txt has 3 rows, but"),
        ("1\n1e300\n1\n1\n", (), "row 2 would overflow"),
        ("1\n" * 4, ("--peers", 5), "from 1 to 4"),
        ("1\n" * 4, ("--processes", 5), "--processes should be"),
        ("1\n" * 4, ("--tol", "nan"), "--tol should be a finite number"),
        ("1\n" * 4, ("--threshold", 9), "Raise --committee"),
        ("1\n" * 4, ("--out", "b.txt"), "also an input"),
        ("1\n" * 4, ("--out", "x", "--report", "./x"), "another output"),
        ("1\n" * 4, ("--out", "missing/x.csv"), "cannot write missing/x.csv"),
    ],
)
def test_bad_input_exits_2(small, tmp_path, rhs, options, message):
    (tmp_path / "b.txt").write_text(rhs)
    done = run("peer", "run", "solve", small, "--rhs", "b.txt", *options, expect=2, cwd=tmp_path)
    assert message in done.stderr and not done.stdout


@contextlib.contextmanager
def endless_run(matrix, scratch, options=("--rounds", 10**9)):
    """Yield `peer run` and its launcher, bootstrap and four peers, once the peers have enrolled."""
    scratch.mkdir()
    arguments = command("peer", "run", "solve", matrix, *options)
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment) as main:
        family = []
        try:
            wait_until(lambda: len(list(scratch.glob("*/peer-*/certificate.pem"))) == 4)
            family = psutil.Process(main.pid).children(recursive=True)
            # In order of birth, even where the ids wrap around, which they do by 2**22.
            family.sort(key=lambda process: (process.pid - main.pid) % 2**22)
            assert len(family) == 6
            yield main, family
        finally:
            main.kill()
            for process in filter(alive, family):
                process.kill()


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("how", ["SIGKILL", "SIGTERM", "SIGINT", "with its launcher"])
@pytest.mark.slow
def test_nothing_outlives_peer_run(small, tmp_path, how):
    with endless_run(small, tmp_path / "scratch") as (main, family):
        if how == "with its launcher":
            family[0].suspend()
            main.kill()
            family[0].kill()
        else:
            family[-1].suspend()
            main.send_signal(signal.Signals[how])
        wait_until(lambda: not any(map(alive, family)))
        assert not list((tmp_path / "scratch").iterdir())
        assert "Traceback" not in main.stderr.read()


@pytest.mark.slow
def test_a_process_that_dies_is_restarted(tmp_path):
    matrix = ring_system(8, reach=1, weight=0.99)  # slow enough to be caught running
    options = ("--method", "jacobi", "--peers", 4, "--out", tmp_path / "x.csv")
    path, scratch = save_matrix(tmp_path / "a.mtx", matrix), tmp_path / "scratch"
    with endless_run(path, scratch, options) as (main, family):
        wait_until(lambda: any("job started" in f.read_text() for f in scratch.glob("*/*.log")))
        family[1].kill()
        family[-1].kill()
        assert main.wait(200) == 0
        assert "restarted 2 processes" in main.stderr.read()
    assert error(parse_result((tmp_path / "x.csv").read_text())[1], direct(matrix)) < 1e-8


def test_a_process_that_keeps_dying_is_named(small, tmp_path):
    with endless_run(small, tmp_path / "scratch") as (main, family):
        victim = family[-1]
        for _ in range(3):
            victim.kill()
            (victim,) = wait_until(lambda: set(family[0].children()) - set(family))
            family.append(victim)
        victim.kill()
        assert main.wait(60) == 3
        assert "peer 4 was stopped 4 times" in main.stderr.read()
        assert not any(map(alive, family))


@pytest.mark.slow
def test_the_demo_shows_progress_on_a_terminal():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command("peer", "demo"), stdout=subprocess.PIPE, stderr=theirs, env=environment
    ) as demo:
        os.close(theirs)
        screen = b""
        with contextlib.suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                screen += chunk
        table = [line.split() for line in demo.stdout if line[:1].isdigit()]
    assert demo.returncode == 0 and len(table) == 8
    assert all(float(row[-1]) == pytest.approx(float(row[-2])) for row in table)
    assert b"running, round" in screen and b"8 peers in 8 processes" in screen


@pytest.mark.slow
def test_the_suite_can_send_ctrl_c_when_it_runs_in_the_background():
    test = f"{__file__}::test_nothing_outlives_peer_run[SIGINT]"
    words = [
        "sh",
        "-c",
        'trap "" INT; exec "$@"',
        "-",
        sys.executable,
        "-m",
        "pytest",
        "-m",
        "slow",
    ]
    done = subprocess.run([*words, test], capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout
