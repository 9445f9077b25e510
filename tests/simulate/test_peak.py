"""The simulator's peak memory on other systems, as far as Linux can pose as them."""

import json
import resource
import sys
from types import SimpleNamespace

import pytest

from peer.simulate.peak import peak_bytes
from tests.support.commands import run_after

# Trio loads first: it asks the real system which of these it may use.
AS_ON_WINDOWS = (
    "import trio; sys.modules.update(dict.fromkeys(['resource', 'fcntl', 'pwd', 'grp', 'termios']))"
)


@pytest.mark.parametrize(("platform", "expected"), [("linux", 5120), ("darwin", 5)])
def test_peak_memory_is_in_bytes(monkeypatch, platform, expected):
    monkeypatch.setattr(resource, "getrusage", lambda _: SimpleNamespace(ru_maxrss=5))
    monkeypatch.setattr(sys, "platform", platform)
    assert peak_bytes() == expected


@pytest.mark.parametrize("known", [True, False])
def test_a_simulation_gives_its_peak_memory_where_that_is_known(tmp_path, known):
    (tmp_path / "g.txt").write_text("a b\nb c\n")
    words = ("simulate", tmp_path / "g.txt", "--scheme", "none", "--report", tmp_path / "r.json")
    done = run_after("pass" if known else AS_ON_WINDOWS, "peer", *words)
    peak = json.loads((tmp_path / "r.json").read_text())["peak_bytes"]
    assert ("peak memory" in done.stdout) == known
    assert 2**24 < peak < 2**35 if known else peak is None
