"""Windows and macOS, as far as Linux can play them: what they lack is hidden."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import peer
from tests.support.commands import run, wait_until
from tests.support.reference import direct, dominant, error, parse_result, save_matrix
from tests.support.tables import FIT, patients, pooled_fit

A = dominant(4, density=1)


def system(name):
    folder = Path(__file__).parents[1] / "support/other_system"
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return os.environ | {"OTHER_SYSTEM": name, "PYTHONPATH": paths}


def python(code, *arguments, on):
    words = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(words, env=system(on), capture_output=True, text=True)


def test_the_disguises_hold():
    for code in ("import fcntl", "import resource", "import os; os.geteuid()"):
        assert python(code, on="windows").returncode
    assert "forked without exec" in python("import os; os.fork()", on="macos").stderr


def test_every_module_imports_on_windows():
    code = """if True:
        import importlib, pkgutil
        for package in ("peer", "bootstrap", "keydealer"):
            path = importlib.import_module(package).__path__
            for its in pkgutil.walk_packages(path, package + "."):
                importlib.import_module(its.name)
        print(its.name)
    """
    done = python(code, on="windows")
    assert done.stdout == "keydealer.service\n", done.stderr


def test_an_analyst_on_windows_joins_and_asks(tmp_path):
    frames, windows = [patients(k) for k in range(3)], {"env": system("windows"), "cwd": tmp_path}
    with peer.Network.local(frames) as network:
        home = network._local.home
        invitation = home.invite_analyst("ada", None).reveal()
        assert run("peer", "--version", **windows).stdout.startswith("peersum ")
        run("peer", "init", "--invitation", invitation, "--bootstrap", home.address(), **windows)
        assert "3 of 3" in run("bootstrap", "status", "--dir", "ada", **windows).stdout
        code = run("peer", "pin", "--dir", "ada", **windows).stdout.strip()
        run("peer", "pin", code, "--dir", "ada", **windows)
        for roster in home.path.parent.glob("peer-*/roster.toml"):
            shutil.copy(tmp_path / "ada/roster.toml", roster)
        question = ("--job", "lstsq", "--target", "days", "--columns", "age,smoker", "--intercept")
        outputs = ("--out", "fit.csv", "--report", "report.html")
        run("bootstrap", "submit", "--dir", "ada", *question, *outputs, **windows)
        code = f"import peer, sys; print(peer.Network.connect(sys.argv[1]).lstsq(**{FIT}).to_csv())"
        done = python(code, tmp_path / "ada", on="windows")
    for source in (tmp_path / "fit.csv", io.StringIO(done.stdout)):
        assert [*pd.read_csv(source).iloc[:, 1]] == pytest.approx(pooled_fit(frames, **FIT))


@pytest.mark.parametrize("words", ["peer start", "bootstrap start", "keydealer start", "peer demo"])
def test_the_daemons_say_what_they_need(words, tmp_path):
    done = run(*words.split(), env=system("windows"), cwd=tmp_path, expect=2)
    assert "needs Linux or macOS" in done.stderr and "use WSL" in done.stderr


def test_so_does_an_invitation(tmp_path):
    run("bootstrap", "init", "tables", "--dir", tmp_path)
    done = run("bootstrap", "invite", "--dir", tmp_path, "--id", 1, env=system("windows"), expect=2)
    assert "changing a network needs Linux or macOS" in done.stderr


def test_a_local_network_on_macos_forks_nothing(tmp_path):
    matrix, scratch = save_matrix(tmp_path / "a.mtx", A), tmp_path / "tmp"
    scratch.mkdir()
    environment = system("macos") | {"TMPDIR": str(scratch)}
    done = run("peer", "run", "solve", matrix, "--processes", 2, env=environment)
    assert error(parse_result(done.stdout)[1], direct(A)) < 1e-10
    assert not [*scratch.iterdir()]


def test_a_daemon_on_macos_gets_as_many_files_as_it_may(deployment, tmp_path):
    deployment.split(save_matrix(tmp_path / "a.mtx", A))
    deployment.start_peer(1, env=system("macos"))
    wait_until(lambda: "open-file limit" in deployment.log(1) or "error" in deployment.log(1))
    assert "limit=10240" in deployment.log(1)
