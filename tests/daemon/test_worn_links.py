"""No AES-GCM key carries more than it safely may. The limits are lowered to kilobytes here."""

import json
import os

import numpy as np
import pytest

from peer.crypto import streams
from peer.errors import LinkError
from peer.net import link
from peer.net.link import Link
from peer.net.messages import Hello, Join, Moved
from peer.net.settings import Settings
from tests.support.commands import run
from tests.support.networks import Wiretap, loopback, plan_for
from tests.support.reference import direct, dominant, error, save_matrix
from tests.support.tables import until

A = dominant(3, density=1)
RHS = np.random.default_rng(0).normal(size=(3, 2000))


@pytest.fixture
def opened(monkeypatch):
    """Every link that is made."""
    found, make = [], Link.__init__

    def noted(self, *arguments, **options):
        make(self, *arguments, **options)
        found.append(self)

    monkeypatch.setattr(Link, "__init__", noted)
    monkeypatch.setattr(Settings, "beat", 0.02)
    return found


def test_the_limits_are_within_that_of_tls():
    assert link.WORN_BYTES < link.MOST_BYTES < 2**24.5 * 2**14 / 2


@pytest.mark.parametrize("columns", [1, 2000])
async def test_a_job_moves_to_new_links_and_loses_nothing(tmp_path, monkeypatch, opened, columns):
    monkeypatch.setattr(link, "WORN_BYTES", 3000 + 100 * columns)
    wire, rhs = Wiretap(monkeypatch), RHS[:, :columns]
    plan = plan_for(A, rhs, rounds=300 if columns == 1 else 90, start="zero")
    async with loopback(plan, tmp_path / "net") as network:
        report = await network.submit()
        assert report["epochs"] == 1 and error(network.solution(), direct(A, rhs)) < 1e-10
        assert len(wire.of_kind(Moved)) >= 12  # twice on each link, at both ends
        if columns == 1:  # the links to the bootstrap are worn too, and replaced between jobs
            await until(lambda: len(wire.of_kind(Join)) >= 6)


@pytest.mark.slow
def test_so_does_one_in_real_processes_with_long_messages(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(f"""if True:
        from peer.net import line, link
        link.WORN_BYTES, link.MOST_BYTES = 2**21, 2**40
        def noted(self, link, move=line.Line.move_to):
            move(self, link)
            with open({str(tmp_path / "moves")!r}, "a") as moves:
                moves.write(".")
        line.Line.move_to = noted
    """)
    rhs = np.random.default_rng(0).normal(size=(3, 30_000))
    np.save(tmp_path / "b.npy", rhs)
    words = ("run", "solve", save_matrix(tmp_path / "a.mtx", A), "--rhs", "b.npy", "--out", "x.npy")
    options = ("--method", "jacobi", "--rounds", 500, "--timeout", 5, "--report", "report.json")
    run("peer", *words, *options, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert json.loads((tmp_path / "report.json").read_text())["epochs"] == 1
    assert error(np.load(tmp_path / "x.npy"), direct(A, rhs)) < 1e-10
    assert len((tmp_path / "moves").read_text()) >= 3


async def test_a_link_that_cannot_be_replaced_breaks_in_time(tmp_path, monkeypatch, opened):
    def only_first_calls(self, message, send=Link.send):
        if isinstance(message, Hello) and message.again:
            raise LinkError("nothing answers")
        send(self, message)

    monkeypatch.setattr(Link, "send", only_first_calls)
    monkeypatch.setattr(link, "WORN_BYTES", 10_000)
    monkeypatch.setattr(link, "MOST_BYTES", 20_000)
    async with loopback(plan_for(A, omega=0.2), tmp_path / "net") as network:
        report = await network.submit()
    assert report["epochs"] > 1 and error(network.solution(), direct(A)) < 1e-10
    assert 20_000 < max(made.bytes_sent for made in opened) < 25_000


def test_a_relays_seal_moves_on_to_new_keys(monkeypatch):
    def boxes(limit):
        monkeypatch.setattr(streams, "KEY_BYTES", limit)
        sender, receiver = streams.Seal(bytes(32)), streams.Seal(bytes(32))
        closed = [sender.close(bytes([k]) * 34) for k in range(5)]
        assert [receiver.open(box) for box in closed] == [bytes([k]) * 34 for k in range(5)]
        return closed

    assert [a == b for a, b in zip(boxes(100), boxes(2**36), strict=True)] == [1, 1, 0, 0, 0]
    assert boxes(100)[4] != boxes(200)[4]
