"""Rules of the source's layout that the import linter cannot see."""

import math
import re
import tomllib
from pathlib import Path

import pytest

from peer.catalogue import COMMANDS

ROOT = Path(__file__).parents[1]
SOURCES = {
    file.relative_to(ROOT): file.read_text()
    for package in ("peer", "bootstrap", "keydealer")
    for pattern in ("*.py", "*.html")
    for file in (ROOT / package).rglob(pattern)
}
LAYERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][
    0
]
DEPTH = {name: k for k, layer in enumerate(LAYERS["layers"]) for name in layer.split(" | ")}
# The Python API has a function for some jobs.
API = {"peer/api/jobs.py", "peer/api/public.py", "peer/__init__.py"}
# On a network of tables, it is a front to an analysis.
FRONT = {"peer/daemon/admission.py", "peer/stats/least_squares.py"}


def upward(folder, text):
    """The folders above `folder` whose modules the text names in a string."""
    named = re.findall(r"""["']peer\.(\w+)""", text)
    return {name for name in named if DEPTH.get(name, math.inf) < DEPTH[folder]}


def test_no_module_is_imported_upwards_by_a_string():
    inside = [path for path in SOURCES if path.parts[0] == "peer" and len(path.parts) > 2]
    assert not [path for path in inside if upward(path.parts[1], SOURCES[path])]
    assert upward("local", 'import_module("peer.cli.app")') == {"cli"}


@pytest.mark.parametrize(
    ("job", "others"),
    [
        # Its error for a matrix that is not square says what to try.
        ("lstsq", {"peer/jobs/solve/part.py", "peer/api/network.py", *API, *FRONT}),
        ("trust", API),
        ("recommend", API),
        ("beliefs", set()),
    ],
)
def test_only_the_table_names_a_job(job, others):
    # As a plain word, trust is also what links and operators do.
    name = r"""["`._]trust(?!\(|ed|s\b|_bootstrap)|--\S+ trust""" if job == "trust" else job
    outside = [path for path in SOURCES if path.parts[:3] != ("peer", "jobs", job)]
    outside = [path for path in outside if path.parent.name != "migrations"]  # they know the past
    naming = {str(path) for path in outside if re.search(name, SOURCES[path], re.IGNORECASE)}
    assert naming == {"peer/catalogue.py", *others}


def test_no_job_imports_another():
    for path, text in SOURCES.items():
        if path.parts[:2] == ("peer", "jobs") and len(path.parts) > 3:
            imported = set(re.findall(r"peer\.jobs\.(\w+)", text))
            assert imported & COMMANDS.keys() <= {path.parts[2]}, path
