"""Large input: its progress, and refusing what cannot fit."""

import bz2
import contextlib
import gzip
import lzma
import os
import pty
import resource
import subprocess

import numpy as np
import pandas as pd
import pytest

from peer import memory
from peer.errors import InputError
from peer.jobs.recommend.job import NO_ITEMS
from peer.readers.decoding import read_blocks
from peer.readers.files import open_sheet
from peer.readers.options import PLAIN
from peer.readers.sheets import Body
from tests.support.commands import command, run

MIB = 2**20


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_file_may_take_a_third_of_free_memory(file, monkeypatch, pack):
    path = file(pack(bytes(12 * MIB)))
    monkeypatch.setattr(memory, "free", lambda: 40 * MIB)
    assert sum(map(len, read_blocks(path))) == 12 * MIB
    monkeypatch.setattr(memory, "free", lambda: 15 * MIB)
    with pytest.raises(InputError, match="a third of the free memory"):
        read_blocks(path)


def test_parquet_is_refused_by_its_number_of_rows(tmp_path, monkeypatch):
    pd.DataFrame({"x": np.zeros(10**6)}).to_parquet(path := tmp_path / "zeros")
    sheet = open_sheet(path, PLAIN)
    monkeypatch.setattr(memory, "free", lambda: 8 * MIB)
    with pytest.raises(InputError, match="1,000,000 rows need about 15 MiB"):
        sheet.read(Body.like(sheet.sample[0], header=True), numbers=[0])


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 900, "a/memory.current": 700}),
        (
            "4:memory:/a\n3:cpu:/b",
            {"memory/a/memory.limit_in_bytes": 900, "memory/a/memory.usage_in_bytes": 700},
        ),
    ],
)
def test_a_containers_limit_counts_and_its_cache_does_not(tmp_path, own, files):
    stat = "anon 650\nfile 50\ntotal_cache 50"
    files |= {"a/memory.stat": stat, "memory/a/memory.stat": stat, "self/cgroup": own}
    for name, text in (files | {"meminfo": "MemAvailable: 3 kB\nSwapFree: 1 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory.free_on_machine(tmp_path, tmp_path) == 250
    (tmp_path / "self/cgroup").write_text("0::/\n")
    assert memory.free_on_machine(tmp_path, tmp_path) == 4096


@pytest.mark.slow
def test_twenty_gigabytes_are_refused_from_their_start(file):
    path = file(gzip.compress(b"1 2\n" * 25 * 10**6) * 200)
    done = run("peer", "run", "trust", path, expect=2, preexec_fn=capped)
    assert "to judge by its start, unpacks to" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("model", ["sealed", "bell-koren"])
def test_a_model_that_cannot_fit_is_refused_before_it_starts(file, model):
    lines = (
        f"u{(7 * k + 1000 * j) % 5000},i{k},{1 + j}\n" for k in range(200_000) for j in range(5)
    )
    path = file("user,item,rating\n" + "".join(lines))
    options = ("--top", 1, "--model", model)
    done = run("peer", "run", "recommend", path, *options, expect=2, preexec_fn=capped)
    assert "the job is too large" in done.stderr and "--min-raters" in done.stderr


@pytest.mark.slow
def test_a_terminal_shows_the_progress_of_a_large_file(file):
    path = file(b"x,y\n" + b"1.25,2.5\n3.75,4.5\n" * 2 * MIB)
    words = ("audit", "lstsq", path, "--target", "y")
    screen, terminal = pty.openpty()
    process = subprocess.Popen(command("peer", *words), stdout=subprocess.DEVNULL, stderr=terminal)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert process.wait() == 0 and b"reading input" in shown and b"100%" in shown
    assert "reading input" not in run("peer", *words).stderr


@pytest.mark.slow
def test_a_model_over_no_items_is_a_warning(file):
    path = file("user,item,rating\na,p,1\nb,q,2\nc,p,3\n")
    assert f"warning: {NO_ITEMS}" in run("peer", "run", "recommend", path, "--top", 1).stderr
