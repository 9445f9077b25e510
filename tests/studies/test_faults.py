"""Whichever daemon dies at whichever step, a study ends as if none had, with just one answer."""

import contextlib
import random
import secrets
from collections import Counter, defaultdict

import pytest
import trio

from peer.errors import JobError, LinkError
from peer.net import envelopes
from peer.net.messages import Done, Finished, Heartbeat, Progress
from peer.store.registered import TableStore
from peer.studies.answers import open_answers
from peer.tasks import open_nursery
from tests.daemon.test_faults import inflict
from tests.studies.test_queue import TRUE
from tests.support.hospitals import (  # noqa: F401
    IN_FULL,
    MODEL,
    founded,
    hospitals,
    noisy,
    numbers,
    slope,
    states,
)
from tests.support.simulation import HOST, Host, restart, walled
from tests.support.watch import Streams

# ruff: noqa: F811

STUDY = {"n": noisy(), "main": MODEL, "full": IN_FULL}
DAEMONS = ["bootstrap", "peer-1", "peer-2", "peer-3"]
# The first run is up to the release, and the second is for what was held.
STEPS = [
    *("submit", "queued", "decision", "propose", "accept", "start", "linked", "go", "batch"),
    *("contribution", "total", "done", "commit", "committed"),
]


def kind_of(message):
    return type(message).__name__.lower().replace("relayed", "batch")


async def again_and_again(ask):
    """An analyst tries again when a command has lost the bootstrap."""
    while True:
        try:
            return await ask()
        except LinkError:
            await trio.sleep(1)
        except JobError as error:
            if "the bootstrap" not in str(error):
                raise


class Trial:
    """One study, from its submission to the release of what was held. It keeps every `Done`."""

    def __init__(self, network, on_message=lambda source, target, message: None):
        self.network, self.done, self.run = network, defaultdict(dict), 1

        def observe(source, target, message):
            if isinstance(message, Done):
                self.done[message.job, message.epoch][int(source[-1])] = message.answer
            if not isinstance(message, Heartbeat | Progress):
                on_message(source, target, message)

        network.observe = observe

    async def go(self, *, release):
        network = self.network
        self.job = job = await again_and_again(lambda: network.study(STUDY))
        await network.approve(job)  # only once
        self.fetched = [await again_and_again(lambda: network.fetch(job))]
        assert states(self.fetched[0]) == {"n": "exact", "main": "exact", "full": "held"}
        if release:
            self.run = 2
            await network.approve(job, release=["full"])
            await network.until(lambda: not network.story(1, job).held)
            self.fetched.append(await again_and_again(lambda: network.fetch(job)))
            assert states(self.fetched[1])["full"] == "released"

    async def check(self):
        """Return how many whole answers the bootstrap saw."""
        network, job = self.network, self.job
        network.observe, network.on_write = lambda *_: None, lambda *_: None
        await network.ends(job, "done")
        found = await again_and_again(lambda: network.ada.studies(job))
        signed, analyst = found.question, network.ada.folder.signer()
        whole = [
            open_answers(signed, Finished(report={}, answers=answers), analyst)
            for (id_, _), answers in self.done.items()
            if id_ == job and len(answers) == 3
        ]
        stored, seen = open_answers(signed, found.finished, analyst), defaultdict(set)
        for answers in (*whole, *self.fetched, stored):
            for name, (state, figures) in numbers(answers).items():
                if state == "released":  # it has no noise, and its last bits are the shares' own
                    assert slope(answers, name) == pytest.approx(TRUE, rel=1e-12)
                elif state != "held":
                    seen[name].add(figures)
        assert [*map(len, seen.values())] == [1] * 3, f"two answers differ: {seen}"
        assert numbers(stored) == numbers(self.fetched[-1]) and whole
        assert envelopes.read(signed).job == job and network.spent() == [1] * 3

        expected = {(job, "main"), *[(job, "full")] * (self.run == 2)}
        for peer in network.peers:
            books, story = network.books(peer), network.story(peer, job)
            assert books == network.books(1) and len({*books}) == len(books)
            assert {*books} - {(job, "the cohort"), (job, "n")} == expected
            assert story.latest.verdicts == story.verdicts
            assert {name: story.verdicts[name].state for name in STUDY} == states(stored)
            assert story.latest.exceptions.released == ("full",) * (self.run == 2)
            assert bool(network.own(peer).tables.approved(job)) == (self.run == 1)
        return len(whole)


def kill_at(hospitals, victim, step, run=1, nth=1):
    """As that message is sent for the `nth` time in that run."""

    async def scenario(network):
        count = 0

        def strike(source, target, message):
            nonlocal count
            if (trial.run, kind_of(message)) == (run, step) and (count := count + 1) == nth:
                restart(network, victim)

        trial = Trial(network, strike)
        await trial.go(release=run == 2)
        assert count >= nth
        return await trial.check()

    return hospitals(scenario)


@pytest.mark.parametrize("step", STEPS)
def test_a_crash_at_each_kind_of_message(hospitals, step):
    """The long tests have every daemon at each."""
    kill_at(hospitals, ["bootstrap", "peer-2"][STEPS.index(step) % 2], step)


@pytest.mark.parametrize(
    ("victim", "step", "nth"), [("bootstrap", "done", 3), ("peer-1", "commit", 1)]
)
def test_a_crash_as_the_second_run_ends(hospitals, victim, step, nth):
    kill_at(hospitals, victim, step, 2, nth)


@pytest.mark.long
@pytest.mark.parametrize("victim", DAEMONS[:3])
@pytest.mark.parametrize("run", [1, 2])
@pytest.mark.parametrize("step", STEPS[1:])
def test_each_daemons_crash_at_each_kind_of_message(hospitals, victim, run, step):
    if (run, step) != (2, "queued"):
        kill_at(hospitals, victim, step, run, 3)


@pytest.mark.parametrize("fresh", [False, True])
def test_fresh_noise_would_be_caught(hospitals, monkeypatch, fresh):
    approved = TableStore.approved

    def reseeded(store, job):
        found = approved(store, job)
        return found and found.model_copy(update={"seed": secrets.token_hex(32)})

    if fresh:
        monkeypatch.setattr(TableStore, "approved", reseeded)
    with pytest.raises(AssertionError, match="two answers") if fresh else contextlib.nullcontext():
        assert kill_at(hospitals, "bootstrap", "done", nth=3) == 2


def kill_at_write(hospitals, victim, nth):
    """Just before its `nth` write takes effect. Return whether there were that many."""

    async def scenario(network):
        writes, trial = Counter(), Trial(network)

        def strike(host, path):
            if host.alive:
                writes[host.name] += 1
                if host.name == victim and writes[victim] == nth:
                    restart(network, victim)

        network.on_write = strike
        await trial.go(release=True)
        await trio.sleep(1)
        struck = writes[victim] >= nth
        await trial.check()
        return struck

    return hospitals(scenario)


@pytest.mark.long
@pytest.mark.parametrize("victim", DAEMONS[:2])
def test_a_crash_at_each_write(hospitals, victim):
    nth = 1
    while kill_at_write(hospitals, victim, nth):
        nth += 1
    assert nth > 8


def run_schedule(hospitals, seed):
    """Crashes, power cuts, pauses and lost links, at messages of any kind."""

    async def scenario(network):
        rng, kinds = random.Random(seed), Counter()
        network.jitter = rng.choice([0, 0.01, 0.1])
        if seed % 4 == 3:
            network.blocked = walled
        most = {"batch": 600, "contribution": 12, "total": 12}
        steps = rng.choices([*STEPS[1:], *["batch"] * 6], k=rng.randint(2, 4))
        moments = {(step, rng.randint(1, most.get(step, 6))) for step in steps}

        async def fault():
            HOST.set(Host("fate"))
            await inflict(network, rng, fatal=False)

        def strike(source, target, message):
            kinds[kind := kind_of(message)] += 1
            if (kind, kinds[kind]) in moments:
                faults.start_soon(fault)

        with pytest.MonkeyPatch.context() as patch:
            streams, trial = Streams(patch), Trial(network, strike)
            async with open_nursery() as faults:
                await trial.go(release=True)
                network.observe = lambda *_: None
            await trial.check()
        assert any(kinds[kind] >= nth for kind, nth in moments)
        streams.check()

    hospitals(scenario, seed=seed)


@pytest.mark.parametrize("seed", range(4))
def test_seeded_schedules(hospitals, seed):
    run_schedule(hospitals, seed)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4, 64))
def test_more_seeded_schedules(hospitals, seed):
    run_schedule(hospitals, seed)
