"""What pyproject.toml promises, and the script that holds it to that."""

import runpy
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = PYPROJECT["project"]
environment = SimpleNamespace(**runpy.run_path(str(ROOT / ".ci/environment.py")))


def test_all_that_a_user_installs_has_a_bound_that_is_tested():
    extras = PROJECT["optional-dependencies"]
    wanted = PROJECT["dependencies"] + extras["simulate"] + extras["system-mpi"] + extras["mpi"]
    wanted += [line.replace("[binary]", "") for line in extras["formats"] + extras["databases"]]
    pins = {f"{name}>={bound}" for name, bound in environment.lower_bounds(PYPROJECT).items()}
    assert {line.partition(";")[0] for line in wanted if not line.startswith("peersum[")} <= pins


def test_a_version_that_is_not_the_bound_is_named():
    bounds = {"tomli-w": "1.0", "rich": "13", "scipy": "1.1", "trio": "0.27"}
    assert environment.off_bounds(
        bounds, {"tomli_w": "1.0.0", "rich": "13.0.1", "scipy": "1.10"}
    ) == [
        "rich is 13.0.1, not 13",
        "scipy is 1.10, not 1.1",
        "trio is missing, not 0.27",
    ]


def test_the_classifiers_start_at_the_oldest_python_and_name_only_linux():
    named = [line.split(" :: ") for line in PROJECT["classifiers"]]
    assert [parts[-1] for parts in named if parts[0] == "Operating System"] == ["Linux"]
    pythons = [parts[-1] for parts in named if parts[-1].startswith("3.")]
    assert f">={pythons[0]}" == PROJECT["requires-python"]


@pytest.fixture
def program(tmp_path, monkeypatch):
    """A machine with only this Python, and the scripts that the test puts on it."""
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("PYENV_ROOT", str(tmp_path / "pyenv"))

    def write(name, script):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)
        return path

    return write


def test_without_micromamba_the_machines_own_pythons_serve(program, tmp_path, capsys):
    assert environment.newest_python(tmp_path / "p") == Path(sys.executable)
    old = program("bin/python3.9", "echo 3 9 1")
    program("bin/python3.101", "exit 127")
    new = program("pyenv/versions/3.100.0/bin/python", "echo 3 100 0")
    assert environment.newest_python(tmp_path / "p") == new
    assert "no micromamba" in capsys.readouterr().out
    assert environment.oldest_python("3.9", tmp_path / "p") == old
    with pytest.raises(SystemExit, match=r"for Python 3\.8"):
        environment.oldest_python("3.8", tmp_path / "p")


def test_a_failure_of_micromamba_is_not_hidden_by_an_older_python(program, tmp_path):
    program("bin/micromamba", "exit 0")
    assert environment.newest_python(tmp_path / "p") == tmp_path / "p/bin/python"
    program("bin/micromamba", "exit 7")
    with pytest.raises(SystemExit, match="7"):
        environment.newest_python(tmp_path / "p")
