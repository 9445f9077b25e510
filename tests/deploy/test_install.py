"""The package as a user installs it, away from the checkout. It needs a package index."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.docs.test_docs import ROOT, blocks


def table(text):
    """A terminal gets columns and a pipe gets CSV."""
    _, *rows = (line.replace(",", " ").split() for line in text.splitlines())
    return {term: [float(figure) for figure in figures] for term, *figures in rows}


@pytest.mark.slow
def test_the_first_screen_works_from_a_wheel_and_from_git(tmp_path):
    scripts, readme = tmp_path / "env/bin", ROOT / "README.md"
    environment = os.environ | {"PATH": f"{scripts}:{os.environ['PATH']}", "PYTHONPATH": ""}
    # Compiling only the modules that are used takes a fraction of the time.
    environment["PYTHONDONTWRITEBYTECODE"] = ""

    def call(*arguments, cwd=tmp_path):
        done = subprocess.run(arguments, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    # A repository of the files as they are now, committed or not.
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "dist"))
    call("git", "init", "-q", cwd=source)
    call("git", "add", ".", cwd=source)
    call("git", "-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-qm.", cwd=source)
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)

    shown = table(blocks("text", readme)[0])
    assert len(shown) == 4
    call(sys.executable, "-m", "venv", "env")
    for origin in (next(tmp_path.glob("*.whl")), f"git+{source.as_uri()}"):
        options = ("--no-compile", "--only-binary", "gmpy2,numpy,scipy,cryptography")
        call(scripts / "pip", "install", *options, origin)
        printed = table(call("bash", "-ec", blocks("sh", readme)[0]))
        assert printed.keys() == shown.keys()
        for term, figures in shown.items():
            assert printed[term] == pytest.approx(figures, rel=1e-5)
        assert "smoker[T.yes]" in call(scripts / "python", "-c", blocks("python", readme)[0])
        assert "private result" in call(scripts / "peer", "demo")
        assert "peersum" in call(scripts / "bootstrap", "--version")
        call(scripts / "pip", "uninstall", "--yes", "peersum")
