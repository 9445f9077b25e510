"""The package as a user installs it, away from the checkout. It needs a package index."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_demo_works_from_a_wheel_and_from_git(tmp_path):
    def call(*arguments, cwd=tmp_path):
        done = subprocess.run(arguments, cwd=cwd, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    # A repository of the files as they are now, committed or not.
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "dist"))
    call("git", "init", "-q", cwd=source)
    call("git", "add", ".", cwd=source)
    call("git", "-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-qm.", cwd=source)
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)

    call(sys.executable, "-m", "venv", "env")
    scripts = tmp_path / "env/bin"
    for origin in (next(tmp_path.glob("*.whl")), f"git+{source.as_uri()}"):
        call(scripts / "pip", "install", "--only-binary", "gmpy2,numpy,scipy,cryptography", origin)
        assert "private result" in call(scripts / "peer", "demo")
        assert "peersum" in call(scripts / "bootstrap", "--version")
        call(scripts / "pip", "uninstall", "--yes", "peersum")
