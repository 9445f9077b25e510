"""The `seeded` fixture makes a run repeat, and only in the tests' own process."""

import os
import secrets
import subprocess
import sys
import time

import numpy as np
import pytest
import trio

from peer.crypto.streams import EpochKey
from peer.net.mesh import Mesh
from peer.tasks import open_nursery
from tests.support.networks import plan_for, run_plan, table_plan
from tests.support.randomness import Seeded, unique_name
from tests.support.reference import dominant

TABLE = np.random.default_rng(0).normal(size=(80, 4))


@pytest.mark.parametrize(
    "make",
    [lambda: plan_for(dominant(8), peers=4), lambda: table_plan(TABLE[:, :3], TABLE[:, 3:])],
    ids=["solve", "sealed"],
)
def test_a_job_repeats_bit_for_bit(seeded, monkeypatch, make):
    sent, exchange = [], Mesh.exchange_at

    async def watched(mesh, peer, step, label, outgoing, *rest, **options):
        sent.extend((peer, receiver, bytes(payload)) for receiver, payload in outgoing.items())
        return await exchange(mesh, peer, step, label, outgoing, *rest, **options)

    def result_and_messages():
        sent.clear()
        return run_plan(make())[0].tobytes(), sorted(sent)

    monkeypatch.setattr(Mesh, "exchange_at", watched)
    first = result_and_messages()
    assert result_and_messages() != first
    seeded.rewind()
    assert result_and_messages() == first


def test_tasks_take_the_same_turns_and_draw_the_same_whichever_thread_ends_first(seeded):
    def run(late):
        turns, drawn = [], {}

        async def draw(task):
            turns.append(task)
            await trio.to_thread.run_sync(time.sleep, 0.02 * (task == late))
            drawn[task] = os.urandom(8), secrets.randbits(64), EpochKey("job", 1).public

        async def main():
            async with open_nursery() as nursery:
                for task in range(10):
                    nursery.start_soon(draw, task)

        seeded.rewind()
        trio.run(main)
        return turns, drawn

    turns, drawn = run(late=0)
    assert run(late=1) == (turns, drawn) and len(set(drawn.values())) == 10


def test_the_name_and_the_variable_choose_the_stream(monkeypatch):
    def drawn(name):
        with Seeded(name):
            return os.urandom(8)

    first = drawn("a")
    assert drawn("a") == first != drawn("b")
    monkeypatch.setenv("PEERSUM_TEST_SEED", "another")
    assert drawn("a") != first


def test_names_and_child_processes_stay_random(seeded):
    program = "from peer.crypto.streams import random_bytes; print(random_bytes(16))"
    found = []
    for _ in range(2):
        seeded.rewind()
        found.append((unique_name(), subprocess.check_output([sys.executable, "-c", program])))
    assert all(first != second for first, second in zip(*found, strict=True))
