"""Reading links outside the event loop must lose, repeat and reorder nothing."""

import random
import socket
import ssl

import pytest
import trio
import trio.testing

from peer.errors import LinkError, ProtocolError
from peer.net.identity import anonymous_context
from peer.net.link import Link
from peer.net.polling import Poller
from peer.net.round_messages import Batch, Total
from peer.store.key_folder import KeyFolder
from peer.tasks import open_nursery


def total(step, size=1):
    return Total(job="j", epoch=1, step=step, total=bytes(size))


@pytest.fixture
def poller():
    return Poller(direct=True)


@pytest.fixture
async def pair(tmp_path, poller):
    folder = KeyFolder(tmp_path)
    folder.save_certificates(*[folder.identity().authority_certificate()] * 2)
    ends = socket.socketpair()
    near = Link(
        ends[0], folder.credentials().context(server=True, verify=ssl.CERT_NONE), server=True
    )
    far = Link(ends[1], anonymous_context(), server=False)
    async with open_nursery() as nursery:
        nursery.start_soon(near.handshake)
        await far.handshake()
    near.trust()
    far.poll_with(poller, lambda _: False)  # so that the poller knows of its backlog
    yield near, far
    near.close()
    far.close()


async def test_what_is_declined_reaches_the_links_task_in_order(pair, poller, nursery):
    (near, far), seen, done = pair, [], trio.Event()

    def note(how, message):
        seen.append((message.step, how))
        if message.step == 4:
            done.set()
        return True

    async def listen():
        while not done.is_set():
            note("task", await near.receive())

    near.poll_with(poller, lambda message: message.step != 2 and note("express", message))
    nursery.start_soon(listen)
    await trio.testing.wait_all_tasks_blocked()
    for step in range(5):
        far.send(total(step))
    await poller.wait(done)
    assert seen == [(0, "express"), (1, "express"), (2, "task"), (3, "task"), (4, "task")]


@pytest.mark.parametrize("fault", [ProtocolError, LinkError])
async def test_a_fault_comes_out_of_receive(pair, poller, nursery, fault):
    (near, far), done = pair, trio.Event()

    def refuse(message):
        raise ProtocolError("no")

    async def listen():
        with pytest.raises(fault) as caught:
            await near.receive()
        assert caught.type is fault
        done.set()

    near.poll_with(poller, refuse)
    nursery.start_soon(listen)
    await trio.testing.wait_all_tasks_blocked()
    far.send(total(0)) if fault is ProtocolError else far.close()
    await poller.wait(done)
    assert done.is_set()


async def test_what_waits_behind_a_full_socket_keeps_its_order_among_heartbeats(pair):
    (near, far), data, found = pair, random.Random(0).randbytes(2_000_000), []
    messages = [Batch([(k, "S3", 1, 2, data[k:size])]) for k, size in enumerate([-1, 9, -9, 9] * 2)]
    for message in messages:
        far.send(message)
    assert far._backlog
    far._send_keepalive(-1)  # it must not cut into a frame
    while len(found) < len(messages):
        if (message := await near.receive()).kind == "batch":
            found.append(message)
        far._send_keepalive(-1)
    assert found == messages


async def test_a_long_frame_is_finished_and_other_tasks_get_turns(pair, poller, nursery):
    (near, far), sizes, turns = pair, [], []

    def take(message):
        sizes.append(len(message.total))
        arrived.set()
        return True

    async def listen():
        while True:
            take(await near.receive())

    async def bystander():
        await trio.sleep(0.01)
        turns.append(True)

    near.poll_with(poller, take)
    nursery.start_soon(listen)
    arrived = trio.Event()
    far.send(total(0, 3_000_000))  # more than the socket takes at once
    await poller.wait(arrived)
    assert sizes == [3_000_000]
    nursery.start_soon(bystander)
    while not turns:
        arrived = trio.Event()
        far.send(total(1))
        await poller.wait(arrived)
    nursery.cancel_scope.cancel()


async def test_last_words_come_before_the_end_of_the_stream(pair, poller):
    near, far = pair
    near.poll_with(poller, lambda message: False)
    far.send(total(0))
    far.send(total(1))
    assert (await near.receive()).step == 0
    far.close()
    poller.linger()
    assert (await near.receive()).step == 1
    with pytest.raises(LinkError):
        await near.receive()
