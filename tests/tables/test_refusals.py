"""Whatever is refused is refused by name, before any value moves, even if the bootstrap cheats."""

import contextlib
import shutil
import time
from dataclasses import replace

import pytest

from bootstrap import questions
from bootstrap.epoch import Epoch
from bootstrap.registry import Registry
from peer.cli.oversight import approve, reject
from peer.daemon.pinning import members_view
from peer.errors import InputError, JobError, RefusedError
from peer.net import envelopes, organiser
from peer.net.identity import Identity
from peer.net.messages import Finished, Propose, Submit
from peer.net.question import Roster, Verdict
from peer.net.round_messages import Batch, Contribution, Posts
from peer.store.analyst_folder import AnalystFolder
from peer.store.roster import write_pins
from peer.studies.asking import enrol
from peer.tasks import open_nursery
from tests.support.networks import Wiretap
from tests.support.tables import FIT, consortium, until


@pytest.fixture
def refused(monkeypatch):
    tap = Wiretap(monkeypatch)

    @contextlib.contextmanager
    def expect(message):
        tap.messages.clear()
        with pytest.raises(JobError, match=message):
            yield
        assert tap.messages and not tap.of_kind((Batch, Posts, Contribution))

    expect.tap = tap
    return expect


@pytest.fixture
def careless(monkeypatch):
    """A bootstrap that passes on any question."""
    return lambda: monkeypatch.setattr(questions, "check_question", lambda *_: None)


def signing(monkeypatch, change):
    """`change` takes the question, the signer and the real way to sign."""
    sign = envelopes.sign
    monkeypatch.setattr(envelopes, "sign", lambda question, key: change(question, key, sign))


async def resubmit(network, signed, settings=None):
    question, credential = envelopes.read(signed), network.home.organiser()
    settings = settings or question.settings
    link = await organiser.connect(lambda: network.address, credential, 9)
    request = Submit(token=credential.token, settings=settings, job=question.job, question=signed)
    return await organiser.follow(link, lambda: network.address, credential, request, print)


def latest(network):
    return network.service._questions.queue.latest.signed


async def forget(network):
    """As a bootstrap may that cheats."""
    await network.stop("bootstrap")
    shutil.rmtree(network.home.path / "studies")
    network.start_bootstrap()
    await until(lambda: len(network.service._registry.online) == 3)


async def test_the_wiretap_sees_values_move(tmp_path, refused):
    async with consortium(tmp_path) as network:
        await network.check_fit()
    assert refused.tap.of_kind(Batch) and refused.tap.of_kind(Contribution)


async def test_each_operators_policy(tmp_path, refused):
    async with consortium(tmp_path) as network:
        ada = await network.analyst("ada")
        with refused("peers 3, 7 refused .*for 2 members, and its min_peers is 3"):
            await network.ask(without=[42])
        with refused("peers 3, 7, 42 refused .*the job mean is not among its jobs"):
            await network.ask({"columns": ("age",)}, job="mean")
        network.allow(7, columns=["days", "age"], analysts=["ada"])
        with refused("peer 7 refused the job: organiser is not among its analysts"):
            await network.ask()
        with refused("peer 7 refused the job: its columns do not include 'smoker'"):
            await network.ask(asker=ada)
        with pytest.raises(InputError, match=r"no column 'Smoker'. Did you mean 'smoker'"):
            await network.ask(FIT | {"columns": ("Smoker",)}, asker=ada)
        await network.check_fit(FIT | {"columns": ("age",)}, asker=ada)


async def test_one_rejection_ends_a_question_that_others_still_weigh(tmp_path, refused):
    async def decide():
        await until(lambda: network.states(3) == network.states(7) == ["waiting"])
        reject(network.stories(7)[0].latest.job, network.own(7).path, "no ethics number")

    async with consortium(tmp_path) as network, open_nursery() as nursery:
        network.allow(3, 7, approval=True)
        nursery.start_soon(decide)
        with refused("peer 7 refused the job: its operator rejected the question: no ethics"):
            await network.ask()
        await until(lambda: (network.states(3), network.states(7)) == (["failed"], ["rejected"]))


async def test_a_revoked_analyst(tmp_path, refused):
    async def revoke():
        await until(lambda: network.states(3) == ["waiting"])
        link = await organiser.connect(bob.locate, bob.folder.credential(), 9)
        with pytest.raises(RefusedError, match="only ada or the organiser can cancel"):
            await organiser.cancel(link, bob.folder.credential())
        network.home.revoke_analyst("ada")

    async with consortium(tmp_path) as network, open_nursery() as nursery:
        ada, bob = await network.analyst("ada"), await network.analyst("bob")
        network.allow(3, approval=True)
        nursery.start_soon(revoke)
        for _ in range(2):  # while her question waits, and afterwards
            with refused("the analyst ada was revoked"):
                await network.ask(asker=ada)
        with pytest.raises(RefusedError, match="this key was revoked"):
            await network.analyst("ada")


def altered(question, key, sign):
    signed = sign(question, key)
    return signed.model_copy(update={"text": signed.text.replace("smoker", "weight")})


@pytest.mark.parametrize("cheating", [False, True])
@pytest.mark.parametrize("forge", [altered, lambda question, _, sign: sign(question, Identity())])
async def test_a_forged_question(tmp_path, monkeypatch, refused, careless, cheating, forge):
    async with consortium(tmp_path) as network:
        await network.pin()
        signing(monkeypatch, forge)
        if cheating:
            careless()
        who = "peers 3, 7, 42" if cheating else "the bootstrap"
        with refused(f"{who} refused the job: the question in the name of organiser .* forged"):
            await network.ask()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"network": "0" * 64}, "for another network"),
        ({"asked": time.time() - 31 * 86400}, "over 30 days old"),
        ({"asked": time.time() + 2 * 86400}, "dated in the future"),
    ],
)
async def test_a_question_from_elsewhere_or_long_ago(
    tmp_path, monkeypatch, refused, change, message
):
    async with consortium(tmp_path) as network:
        signing(
            monkeypatch, lambda question, key, sign: sign(question.model_copy(update=change), key)
        )
        with refused(message):
            await network.ask()


async def test_a_replayed_question(tmp_path, refused):
    async with consortium(tmp_path) as network:
        await network.ask()
        first, (done,) = latest(network), refused.tap.of_kind(Finished)
        refused.tap.messages.clear()
        assert await resubmit(network, first) == done and not refused.tap.of_kind(Propose)
        other = envelopes.read(first).model_copy(update={"share": True})
        with refused(r"the bootstrap refused .* is a replay"):
            await resubmit(network, envelopes.sign(other, network.home.signer()))
        await network.ask()
        await network.stop(7)
        network.start_peer(7)
        await forget(network)
        with refused("peers 3, 7, 42 refused .* in the name of organiser, is a replay"):
            await resubmit(network, first)
        assert network.states(7) == ["done", "done"] and network.stories(7)[0].first("replayed")


async def test_an_approval_is_for_just_that_question(tmp_path, refused):
    async with consortium(tmp_path) as network:
        network.allow(3, 7, approval=True)
        async with open_nursery() as nursery:
            nursery.start_soon(network.ask)
            await until(lambda: network.states(3) == network.states(7) == ["waiting"])
            asked = envelopes.read(latest(network))
            approve(asked.job, network.own(3).path)
            await network.stop("bootstrap")
            nursery.cancel_scope.cancel()
        await forget(network)
        other = asked.model_copy(update={"query": asked.query | {"columns": ["weight"]}})
        with refused(r"peers 3, 7.* refused .* is a replay"):
            await resubmit(network, envelopes.sign(other, network.home.signer()))


async def test_a_bootstrap_cannot_change_the_settings_or_drop_the_question(
    tmp_path, monkeypatch, refused
):
    def proposing(**changes):
        def cheat(epoch, record, *rest):
            begin(epoch, record.model_copy(update=changes), *rest)

        monkeypatch.setattr(Epoch, "__init__", cheat)

    begin = Epoch.__init__
    async with consortium(tmp_path) as network:
        await network.ask()
        asked = envelopes.read(latest(network)).model_copy(update={"job": "other"})
        weaker = asked.settings.model_copy(update={"threshold": 2})
        with refused("the bootstrap refused .* not the one that organiser signed"):
            await resubmit(network, envelopes.sign(asked, network.home.signer()), weaker)
        proposing(settings=weaker)
        with refused("peers 3, 7, 42 refused .* not the one that organiser signed"):
            await network.ask()
        proposing(question=None)
        with refused("it answers only signed questions"):
            await network.ask()


async def test_the_pin_catches_a_member_or_an_analyst_of_the_bootstraps_own(tmp_path, refused):
    async with consortium(tmp_path) as network:
        await network.pin()
        name, before = await members_view(network.own(3), network.address)
        await network.join(99)
        assert (await members_view(network.own(3), network.address))[1].code(name) != before.code(
            name
        )
        with refused("peers 3, 7, 42 refused the job: it has not pinned the key of peer 99"):
            await network.ask()
        with refused("it has not pinned the analyst eve"):
            await network.ask(asker=await network.analyst("eve"), without=[99])
        await network.check_fit(without=[99])
        # The control: it is the pin that stops it. An analyst's own pin does so too.
        for peer in (3, 7, 42):
            network.own(peer).roster_file.unlink()
        await network.check_fit()
        write_pins(network.home.roster_file, before, "")
        with refused("does not have the key of peer 99"):
            await network.ask()


async def test_a_code_is_no_use_unless_it_covers_ones_own_key(tmp_path, monkeypatch):
    async with consortium(tmp_path, [3]) as network:
        monkeypatch.setattr(Registry, "roster", lambda _: Roster(keys={3: "a" * 64}))
        with pytest.raises(RefusedError, match="may be posing as you"):
            await network.pin()


def test_a_code_has_200_bits_and_covers_everything():
    a, b = "a" * 64, "b" * 64
    rosters = [
        Roster(keys=keys, analysts=analysts)
        for keys in ({1: a}, {2: a}, {1: b}, {1: a, 0: b})
        for analysts in ({}, {"x": a}, {"y": a}, {"x": b})
    ]
    codes = {roster.code(network) for roster in rosters for network in (a, b)}
    assert len(codes) == 32 and {len(code.replace("-", "")) * 5 for code in codes} == {200}


@pytest.mark.parametrize("trick", ["own answer", "swap"])
async def test_a_bootstrap_cannot_answer_in_a_peers_place(tmp_path, monkeypatch, trick):
    follow = organiser.follow

    async def cheat(*arguments):
        done = await follow(*arguments)
        values = network.frames[3][["age"]].to_numpy()[:1]
        reply = envelopes.Reply(Verdict(state="exact"), ["age"], values, [])
        fake = envelopes.close({"lstsq": reply}, latest(network), Identity())
        return done.model_copy(
            update={"answers": done.answers | {3: done.answers[7] if trick == "swap" else fake}}
        )

    async with consortium(tmp_path) as network:
        monkeypatch.setattr(organiser, "follow", cheat)
        with pytest.raises(JobError, match="not peer 3's answer"):
            await network.ask()


async def test_an_analysts_invitation_is_for_one_key_and_lapses(tmp_path):
    async with consortium(tmp_path, ()) as network:
        invitation = (await network.analyst("ada")).folder.credential()
        late = network.home.invite_analyst("bob", time.time() - 1)
        for given, message in [
            (invitation, "already enrolled with another key"),
            (late, "the invitation for bob has expired"),
            (replace(invitation, token="0" * 64), "the token is unknown"),
        ]:
            with pytest.raises(RefusedError, match=message):
                await enrol(AnalystFolder(tmp_path / "thief"), given, lambda: network.address)
