"""Studies in the bootstrap's queue: waiting, approving, releasing, fetching and cancelling."""

import time

import pytest
import trio

from bootstrap.epoch import Epoch
from peer.daemon import approving
from peer.errors import InputError, JobError, RefusedError
from peer.job_settings import make_settings
from peer.net import envelopes, organiser
from peer.net.identity import Identity
from peer.net.messages import Commit, Done, Go, Propose
from peer.net.round_messages import Batch, Contribution
from peer.studies.history import history
from peer.tasks import open_nursery
from tests.support.hospitals import (  # noqa: F401
    IN_FULL,
    MODEL,
    founded,
    hospitals,
    noisy,
    numbers,
    rows,
    slope,
    slope_of,
    states,
)
from tests.support.simulation import HOST, Host, MemoryLink, restart, when

# ruff: noqa: F811

ONE, BOTH = {"main": MODEL}, {"main": MODEL, "full": IN_FULL}
TRUE = slope_of(rows(1), rows(2), rows(3))
# About three standard errors, and far less than other rows would change it by.
NEAR = pytest.approx(TRUE, abs=0.015)


def sent(kind):
    return lambda _, message: isinstance(message, kind)


def seen(network, kind):
    found = []
    network.observe = lambda _, __, message: isinstance(message, kind) and found.append(message)
    return found


def kept(network, peer):
    """How many versions of its table, and how many approvals."""
    tables = network.own(peer).tables.path
    return len([*tables.glob("*.parquet")]), len([*tables.glob("approved/*")])


async def cancel(asker, job=None):
    link = await organiser.connect(asker.locate, asker.folder.credential(), 9)
    return await organiser.cancel(link, asker.folder.credential(), job)


def test_studies_wait_without_blocking_each_other_through_restarts_and_absences(hospitals):
    async def scenario(network):
        slow = await network.study(ONE)
        await network.approve(slow, 1, 2)
        await network.answered({"other": noisy()})
        status = await network.status(slow)
        assert (status.state, status.undecided, status.away) == ("waiting", (3,), ())
        with pytest.raises(JobError, match="is still waiting"):
            await network.ada.fetch(slow, print, wait=False)

        network.kill("peer-3")
        late = await network.study({"other": noisy()})
        await network.approve(late, 1, 2)
        await network.approve(slow, 3)  # with its daemon stopped
        for name in ("bootstrap", "peer-1"):
            restart(network, name)
        await trio.sleep(70)
        assert [(await network.status(job)).away for job in (slow, late)] == [(3,), (3,)]
        network.start("peer-3")
        assert slope(await network.fetch(slow), "main") == NEAR
        await network.approve(late, 3)
        assert states(await network.fetch(late)) == {"other": "exact"}
        await network.ends(slow, "done")
        assert network.events(1, slow) == ["waiting", "approved", "started", "answered", "done"]

    hospitals(scenario)


def test_a_study_that_is_in_every_record_may_wait_for_over_30_days(hospitals, monkeypatch):
    async def scenario(network):
        job = await network.study(ONE, without=[4])
        network.kill("peer-4")
        await network.approve(job, 1, 2)
        await network.until(lambda: network.events(3, job))
        network.kill("peer-3")
        unseen = await network.study(ONE, without=[4])
        await network.until(lambda: network.events(1, unseen) and network.events(2, unseen))
        later = time.time() + 40 * 86400
        monkeypatch.setattr("peer.daemon.screening.time", type("", (), {"time": lambda: later}))
        for name in ("bootstrap", *network.names):
            restart(network, name)
        await network.approve(job, 3)
        assert slope(await network.fetch(job), "main") == NEAR
        await network.ends(job, "done", "done", "done", "left-out")
        with pytest.raises(JobError, match=r"peer 3 refused .* over 30 days old"):
            await network.fetch(unseen)
        await network.ends(unseen, "failed", "failed", "refused", "left-out")

    hospitals(scenario, sites=4)


@pytest.mark.parametrize("how", ["sleeps", "vanishes"])
def test_an_analyst_who_is_not_there_still_gets_the_answer(hospitals, monkeypatch, how):
    async def scenario(network):
        laptop, found, receive = Host("laptop"), [], MemoryLink.receive

        async def frozen(link):
            """A machine that sleeps notices nothing until it wakes."""
            try:
                return await receive(link)
            finally:
                if link.host is laptop:
                    with trio.CancelScope(shield=True):
                        await trio.sleep_until(network.held_until("laptop"))

        monkeypatch.setattr(MemoryLink, "receive", frozen)

        async def ask():
            HOST.set(laptop)
            settings = make_settings({"job": "glm"})
            with laptop.scope:
                asked = network.ada.ask(settings, {"formula": "days ~ age"}, None, (), print)
                found.append((await asked)[0].to_csv())

        async with open_nursery() as nursery:
            nursery.start_soon(ask)
            await network.until(lambda: network.own(1).record.stories())
            (job,) = network.own(1).record.stories()
            if how == "sleeps":  # it wakes to find its connection gone
                network.held["laptop"] = trio.current_time() + 70
                for link in [link for link in network.links if link.host is laptop]:
                    link.swallow()
            else:
                network.hosts["laptop"] = laptop
                network.kill("laptop", quietly=True)
            await network.approve(job)
            await network.ends(job, "done")
        restart(network, "bootstrap")
        first, second = await network.fetch(job), await network.fetch(job)
        assert numbers(first) == numbers(second) and slope(first, "glm") == NEAR
        assert found == [first.each["glm"].result.to_csv()] * (how == "sleeps")
        assert network.events(2, job).count("started") == 1

    hospitals(scenario)


def test_only_its_analyst_gets_a_studys_answers(hospitals):
    async def scenario(network):
        job, _ = await network.answered({"n": noisy()})
        with pytest.raises(RefusedError, match="only ada or the organiser can see"):
            await network.bob.fetch(job, print, wait=False)
        assert not (await network.bob.studies()).studies
        organisers = await network.ask(lambda link, token: organiser.studies(link, token, job))
        assert (organisers.studies[0].state, organisers.finished) == ("done", None)

    hospitals(scenario)


@pytest.mark.parametrize("approval", [True, False])
def test_an_approval_fixes_the_rows_until_they_are_no_longer_needed(hospitals, approval):
    async def scenario(network):
        network.allow(1, approval=approval)
        before = network.own(1).tables.get("main").digest
        job = await network.study(ONE)
        await (network.approve(job, 1) if approval else network.status(job))
        network.add(1, rows(1, slope=-1)[["age"]])
        assert kept(network, 1) == (2, 1)
        network.add(2, theirs := rows(2, slope=0.4))  # before its own approval
        await network.approve(job, 2, 3)
        answers = await network.fetch(job)
        expected = slope_of(rows(1), theirs, rows(3))
        assert slope(answers, "main") == pytest.approx(expected, abs=0.02) != NEAR
        await network.ends(job, "done")
        assert history(network.own(1), pytest.fail, job)[0]["data"] == before
        assert [kept(network, peer) for peer in network.peers] == [(1, 0)] * 3

    hospitals(scenario)


def test_a_release_before_the_run_counts_only_if_it_is_everyones(hospitals):
    async def scenario(network):
        job = await network.study({"by_all": IN_FULL, "by_two": IN_FULL})
        with pytest.raises(InputError, match="no analysis 'typo' to release"):
            await network.approve(job, 1, release=["typo"])
        await network.approve(job, 1, 2, release=["by_all", "by_two"])
        await network.approve(job, 3, release=["by_all"])
        answers = await network.fetch(job)
        assert states(answers) == {"by_all": "released", "by_two": "held"}
        assert slope(answers, "by_all") == pytest.approx(TRUE, rel=1e-9)
        assert answers.each["by_two"].result is None

    hospitals(scenario)


def test_a_release_after_the_run_changes_nothing_else_and_the_record_has_it_all(hospitals):
    async def scenario(network):
        job, first = await network.answered(BOTH | {"n": noisy()})
        assert states(first) == {"main": "exact", "full": "held", "n": "exact"}
        assert slope(first, "main") != pytest.approx(TRUE, rel=1e-4)
        await network.ends(job, "done")
        digest = network.own(1).tables.get("main").digest
        network.add(1, rows(9, slope=-1))
        with pytest.raises(InputError, match="no held analysis 'main'"):
            await network.approve(job, 1, release=["main"])
        await network.approve(job, 1, 2, release=["full"])
        status = await network.status(job)
        assert (status.state, status.held, [*status.released]) == ("done", 1, [1, 2])
        assert numbers(await network.fetch(job)) == numbers(first) and kept(network, 1) == (2, 1)

        network.kill("bootstrap")
        await network.approve(job, 3, release=["full"])
        network.start("bootstrap")
        await network.until(lambda: network.events(1, job).count("done") == 2)
        second = await network.fetch(job)
        assert slope(second, "full") == pytest.approx(TRUE, rel=1e-9)
        assert numbers(second) | {"full": 0} == numbers(first) | {"full": 0}
        assert network.spent() == [1] * 3 and kept(network, 1) == (1, 0)

        (told,) = history(network.own(1), pytest.fail)
        assert (told["state"], told["asked_by"], told["data"]) == ("done", "ada", digest)
        assert (told["decided_by"], told["released"]) == (["operator 1"], ["full"])
        assert told["exceptions"] == {"released": ["full"], "agreed": []} and told["epsilon"] == 1
        assert told["verdicts"]["full"] == {"state": "released"}
        assert told["verdicts"]["main"] == {"state": "exact"} and told["plan"]["title"] == "A study"

    hospitals(scenario)


@pytest.mark.parametrize("crash", [False, True])
def test_a_release_that_comes_during_the_run_is_not_lost(hospitals, crash):
    async def scenario(network):
        job = await network.study({"full": IN_FULL})

        def release():
            for peer in network.peers:
                approving.approve(network.own(peer), job, "late", ["full"])
            network.held["peer-1"] = trio.current_time() + 1
            if crash:  # just after the answers are stored
                when(network, sent(Commit), lambda: restart(network, "bootstrap"))

        when(network, sent(Go), release)
        await network.approve(job)
        await network.until(
            lambda: network.story(1, job).verdicts and not network.story(1, job).held
        )
        assert network.story(1, job).first("answered").verdicts["full"].state == "held"
        assert states(await network.fetch(job)) == {"full": "released"}
        await network.ends(job, "done")

    hospitals(scenario)


def test_a_second_run_that_is_cancelled_is_not_recorded_as_released(hospitals):
    async def scenario(network):
        job, first = await network.answered(BOTH)
        await network.ends(job, "done")
        when(network, sent(Contribution), lambda: network.kill("peer-1"))
        await network.approve(job, release=["full"])
        assert (await network.status(job)).away == (1,)
        await cancel(network.ada, job)
        network.start("peer-1")
        await network.until(lambda: network.events(1, job).count("done") == 2)
        ended = network.story(1, job).latest
        assert (ended.verdicts["full"].state, ended.exceptions.released) == ("held", ())
        assert numbers(await network.fetch(job)) == numbers(first)

    hospitals(scenario)


def test_a_second_run_that_fails_leaves_the_first_answer(hospitals):
    async def scenario(network):
        job, first = await network.answered(BOTH)
        await network.ends(job, "done")
        network.own(2).tables.remove("main")
        await network.approve(job, release=["full"])
        status = await network.status(job)
        assert status.state == "done" and "peer 2 failed: it has no table main" in status.error
        assert numbers(await network.fetch(job)) == numbers(first)
        await network.ends(job, "done")

    hospitals(scenario)


@pytest.mark.parametrize(
    ("fourth", "verdict", "end"),
    [
        ("agrees", "exact", "agreed"),
        ("rejects", "held", "rejected"),
        ("agrees later", "exact", "agreed"),
        ("needs no approval, and is back later", "exact", "agreed"),
        ("is overruled", "released", "lapsed"),
    ],
)
def test_a_site_that_is_left_out_has_a_say(hospitals, fourth, verdict, end):
    async def scenario(network):
        await network.answered(ONE)
        if "later" in fourth:
            network.kill("peer-4")
        job = await network.study(ONE, without=[4])
        await network.approve(job, 1, 2, 3)
        status = await network.status(job)
        if "later" in fourth:
            held = (await network.fetch(job)).each["main"].verdict
            assert held.state == "held" and "without peer 4" in held.reason
            network.allow(4, approval="no approval" not in fourth)
            network.start("peer-4")
        else:
            assert (status.state, status.undecided) == ("waiting", (4,))
        if fourth == "rejects":
            approving.reject(network.own(4), job, "operator 4")
        elif fourth == "is overruled":
            await network.approve(job, 1, 2, 3, release=["main"])
        elif fourth.startswith("agrees"):
            await network.approve(job, 4)
        await trio.sleep(3)
        assert states(await network.fetch(job)) == {"main": verdict}
        await network.ends(job, "done", "done", "done", end)
        assert network.story(1, job).latest.exceptions.agreed == (4,) * (end == "agreed")

    hospitals(scenario, sites=4)


def forged(consents, signed, trick):
    own = envelopes.consent(signed.digest, ["full"], Identity())
    if trick == "a release":
        return {
            p: given.model_copy(update={"released": ("full",)}) for p, given in consents.items()
        }
    return {
        "its own key": consents | {3: own},
        "another's consent": consents | {3: consents[1]},
        "none": {peer: consents[peer] for peer in (1, 2)},
    }[trick]


@pytest.mark.parametrize("trick", ["a release", "its own key", "another's consent", "none"])
def test_a_bootstrap_cannot_forge_a_members_word(hospitals, monkeypatch, trick):
    run = Epoch.run
    monkeypatch.setattr(Epoch, "run", lambda e, given: run(e, forged(given, e._question, trick)))

    async def scenario(network):
        moved = seen(network, Batch | Done)
        with pytest.raises(JobError, match=r"peers 1, 2, 3 refused .* shown the consent of peer"):
            await network.answered(BOTH)
        assert not moved

    hospitals(scenario)


@pytest.mark.parametrize("reused", [False, True])
def test_nor_that_of_a_site_that_is_left_out(hospitals, monkeypatch, reused):
    async def scenario(network):
        proposals = seen(network, Propose)
        await network.answered(ONE)
        network.kill("peer-4")
        run, earlier = Epoch.run, proposals[0].consents[4]

        def cheat(epoch, given):
            made = envelopes.consent(epoch._question.digest, (), Identity())
            return run(epoch, given | {4: earlier if reused else made})

        monkeypatch.setattr(Epoch, "run", cheat)
        job, answers = await network.answered(ONE, without=[4])
        assert states(answers) == {"main": "held"}
        assert not network.story(1, job).last("started").exceptions.agreed

    hospitals(scenario, sites=4)


def test_cancelling_ends_just_that_study_at_every_member(hospitals):
    async def scenario(network):
        network.kill("peer-3")
        first, second = await network.study(ONE), await network.study(ONE)
        await network.approve(first, 1)
        with pytest.raises(RefusedError, match=f"give the id of one: {first} or {second}"):
            await cancel(network.ada)
        with pytest.raises(RefusedError, match="only ada or the organiser can cancel"):
            await cancel(network.bob, first)
        assert (await cancel(network.ada, first)).job.state == "failed"
        with pytest.raises(RefusedError, match="has ended already"):
            await cancel(network.ada, first)
        restart(network, "bootstrap")
        network.start("peer-3")
        await network.ends(first, "failed")
        with pytest.raises(InputError, match="is failed, and waits for no decision"):
            await network.approve(first, 2)
        with pytest.raises(JobError, match="has no answers: the job was cancelled"):
            await network.fetch(first)
        assert kept(network, 1) == (1, 0)

        when(network, sent(Go), lambda: network.held.update({"peer-1": trio.current_time() + 5}))
        await network.approve(second)
        assert (await network.status(second)).state == "running"
        await cancel(network.ada)
        await network.ends(second, "failed")
        assert [kept(network, peer) for peer in network.peers] == [(1, 0)] * 3

    hospitals(scenario)


def test_a_rejection_ends_it_everywhere_and_only_the_analyst_is_told_why(hospitals):
    async def scenario(network):
        job = await network.study(ONE)
        await network.approve(job, 1)
        approving.reject(network.own(2), job, "Grace", "no ethics number")
        with pytest.raises(JobError, match=r"peer 2 refused .* no ethics number"):
            await network.fetch(job)
        await network.ends(job, "failed", "rejected", "failed")
        assert network.story(2, job).latest.by == "Grace" and kept(network, 1) == (1, 0)
        assert "ethics" not in network.own(1).record.file.read_text()

    hospitals(scenario)


def test_an_operator_who_turns_approval_on_is_asked_about_what_was_accepted(hospitals):
    async def scenario(network):
        network.allow(1, approval=False)
        job = await network.study(ONE)
        await network.ends(job, "accepted", "waiting", "waiting")
        network.allow(1, approval=True)
        await network.approve(job, 2, 3)
        await trio.sleep(5)
        assert (await network.status(job)).undecided == (1,)
        assert network.events(1, job) == ["accepted", "waiting"]
        await network.approve(job, 1)
        assert slope(await network.fetch(job), "main") == NEAR

    hospitals(scenario)
