"""Questions, members and tables that change, and what a peer's operator is told."""

import unicodedata

import numpy as np
import pytest
import trio

from keydealer.service import Dealer
from peer.cli.oversight import approve
from peer.daemon.membership import Addresses
from peer.errors import InputError, JobError
from peer.ids import DEALER
from peer.net import organiser
from peer.store.key_folder import KeyFolder
from peer.store.roster import write_pins
from peer.tasks import open_nursery
from tests.support.folders import amend
from tests.support.tables import FIT, consortium, patients, pooled_fit, until

CODE = """
async def mean(node, rows):
    return await node.global_sum(rows.sum(axis=0)) / await node.global_sum(len(rows))
"""


def install(network, code=CODE):
    for peer in network.frames:
        (network.own(peer).path / "ours.py").write_text(code)
    network.allow(custom={"mean": {"file": "ours.py", "function": "mean"}})


async def test_questions_choose_the_table_the_columns_and_the_job(tmp_path):
    async with consortium(tmp_path) as network:
        ada = await network.analyst("ada")
        result, report = await network.check_fit(asker=ada)
        assert result.ids == ["age", "smoker", "intercept"]
        assert (report["analyst"], report["members"]) == ("ada", [3, 7, 42])
        assert report["query"]["target"] == "days" and report["settings"]["threshold"] == 3
        await network.check_fit({"target": "age", "columns": ("weight",), "drop_missing": True})
        note = network.stories(7)[1].first("started").notes[-1]
        assert "dropped 1 of 24 rows" in note and "can show just those rows" in note
        for peer in (3, 7, 42):
            network.add(peer, patients(100 + peer), "later")
        await network.check_fit(table="later")

        install(network)
        result, _ = await network.ask({"columns": ("days", "age")}, job="mean", table="later")
        means = np.mean(
            [frame[["days", "age"]].mean() for frame in network.frames.values()], axis=0
        )
        assert result.ids[2:4] == ["7/1", "7/2"]
        assert result.values[:, 0] == pytest.approx(np.tile(means, 3))
        assert network.states(42) == ["done"] * 4


async def test_a_change_of_members_is_told_to_the_rest_and_to_whoever_is_left_out(tmp_path):
    async with consortium(tmp_path, (1, 2, 3, 4)) as network:
        await network.pin()
        await network.check_fit()
        await network.check_fit(without=[4])
        assert "it is now without peer 4" in network.stories(1)[1].first("started").notes[0]
        assert "its first question" in network.stories(4)[0].first("started").notes[0]
        assert network.states(4) == ["done", "left-out"]

        await network.stop(4)
        with pytest.raises(JobError, match=r"no word from peer 4.*--without 4"):
            await network.ask(timeout=1)
        await network.check_fit(without=[4])
        await network.stop("bootstrap")
        network.start_bootstrap()
        network.start_peer(4)
        await until(lambda: network.states(4) == ["done", "left-out", "done", "left-out"])
        assert not network.stories(1)[-1].first("started").notes
        assert "it is now with peer 4" in network.stories(1)[2].first("started").notes[0]

        write_pins(network.home.roster_file, network.service._registry.roster(), "")
        network.home.revoke(2)
        network.frames.pop(2)
        network.scopes[2].cancel()
        assert "the answer is without peer 2" in (await network.check_fit())[1]["cautions"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="age"), "peer 7 failed: its table main offers no column 'age'"),
        (lambda f: f.assign(age=f.weight), r"peer 7 .* missing values in 'age'.*--drop-missing"),
    ],
)
async def test_a_site_whose_column_does_not_fit_is_named(tmp_path, change, message):
    async with consortium(tmp_path) as network:
        network.add(7, change(patients(7)))
        with pytest.raises(InputError, match=message):
            await network.ask()
        await until(lambda: network.states(3) == ["failed"])
        assert "peer 7" not in network.own(3).record.file.read_text()
        assert not any(
            network.stories(p) and network.stories(p)[0].first("started") for p in (3, 7)
        )


async def test_status_lists_only_what_operators_offer(tmp_path):
    async with consortium(tmp_path) as network:
        network.add(3, patients(3), wanted=["age", "days"])
        network.add(3, patients(3), "secret", listed=False)
        network.allow(7, columns=["smoker"])
        network.own(42).tables.remove("main")
        offers = [
            {"main": {"age": "number", "days": "number"}},
            {"main": {"smoker": "boolean"}},
            {},
        ]
        await until(lambda: [peer.tables for peer in network.service._registry.status()] == offers)
        with pytest.raises(JobError, match=r"peer 3 .*no column 'smoker'.*7 .*do not include"):
            await network.ask()


async def test_an_open_path_needs_its_name_and_the_policys_leave(tmp_path):
    async with consortium(tmp_path) as network:
        with pytest.raises(JobError, match=r"cgls is not sealed, and so needs strict = false"):
            await network.ask(method="cgls")
        network.allow(strict=False)
        with pytest.raises(InputError, match="ask for --method cgls"):
            await network.ask(scheme="mask")
        assert (await network.check_fit(scheme="mask", method="cgls"))[1]["method"] == "cgls"


async def test_a_member_can_hold_questions_to_its_settings(tmp_path):
    async with consortium(tmp_path) as network:
        amend(network.own(3).config_file, "settings", job="lstsq")
        await network.check_fit()
        with pytest.raises(JobError, match=r"peer 3 refused .*--ridge is 2"):
            await network.ask(ridge=2)


@pytest.mark.parametrize("restarted", [7, "bootstrap"])
async def test_a_question_that_waits_outlives_a_restart(tmp_path, restarted):
    async with consortium(tmp_path) as network, open_nursery() as nursery:
        network.allow(3, 7, approval=True)
        nursery.start_soon(network.check_fit)
        await until(lambda: network.states(3) == network.states(7) == ["waiting"])
        job = network.stories(3)[0].latest.job
        approve(job, network.own(3).path)
        await network.stop(restarted)
        network.start_peer(7) if restarted == 7 else network.start_bootstrap()
        await until(lambda: len(network.service._registry.online) == 3)
        await trio.sleep(0.3)
        assert [entry.event for entry in network.stories(7)[0].entries] == ["waiting"]
        assert not network.stories(3)[0].first("started")
        approve(job, network.own(7).path)
    assert network.states(3) == ["done"]
    with pytest.raises(InputError, match="is done, and waits for no decision"):
        approve(job, network.own(3).path)


async def test_a_question_goes_on_after_a_crash_on_the_same_rows(tmp_path):
    slow = CODE.replace("    return", "    await __import__('trio').sleep(0.5)\n    return")
    async with consortium(tmp_path) as network, open_nursery() as nursery:
        install(network, slow)

        async def crash():
            await until(lambda: network.states(7) == ["started"])
            await network.stop(7)
            network.add(7, patients(8))
            network.start_peer(7)

        nursery.start_soon(crash)
        expected = pooled_fit(network.frames.values(), "age", (), intercept=True)
        result, report = await network.ask({"columns": ("age",)}, job="mean")
        assert result.values[0] == pytest.approx(expected) and report["epochs"] > 1


@pytest.mark.parametrize(
    ("query", "options", "message"),
    [
        ({"columns": ("age",)}, {}, "--target is missing"),
        (FIT | {"columns": ("age", "days")}, {}, "comes twice"),
        (FIT, {"job": "mean"}, "--target is not for this job"),
        (FIT, {"job": "solve"}, "cannot run that job. Give --job lstsq"),
        (FIT, {"without": [9]}, "--without names peer 9"),
        (FIT, {"table": "../x"}, "cannot name a table"),
    ],
)
async def test_an_analysts_mistakes_are_named(tmp_path, query, options, message):
    async with consortium(tmp_path, [1]) as network:
        with pytest.raises(InputError, match=message):
            await network.ask(query, **options)


@pytest.mark.parametrize("removed", [False, True])
async def test_a_table_that_changes_while_another_operator_decides(tmp_path, removed):
    async def change():
        await until(lambda: (network.states(3), network.states(7)) == (["waiting"], ["accepted"]))
        network.own(7).tables.remove("main") if removed else network.add(7, patients(8))
        approve(network.stories(3)[0].latest.job, network.own(3).path)

    async with consortium(tmp_path) as network, open_nursery() as nursery:
        network.allow(3, approval=True)
        nursery.start_soon(change)
        if removed:
            with pytest.raises(InputError, match="peer 7 failed: it has no table main"):
                await network.ask()
            assert network.states(7) == ["refused"]
        else:
            accepted = pooled_fit(network.frames.values(), **FIT)
            assert (await network.ask())[0].values[:, 0] == pytest.approx(accepted, rel=1e-9)


async def test_a_question_that_its_asker_gives_up_waits_until_it_is_cancelled(tmp_path):
    async def crash():
        await until(lambda: network.states(3) == ["waiting"])
        await network.stop(7)

    async with consortium(tmp_path) as network, open_nursery() as nursery:
        network.allow(3, approval=True)
        nursery.start_soon(crash)
        with pytest.raises(JobError, match="no word from peer 7"):
            await network.ask(timeout=2)
        assert network.states(3) == ["waiting"]
        credential = network.home.organiser()
        await organiser.cancel(
            await organiser.connect(lambda: network.address, credential, 9), credential
        )
        await until(lambda: network.states(3) == network.states(42) == ["failed"])


async def test_accents_and_members_that_have_yet_to_start(tmp_path):
    async with consortium(tmp_path) as network:
        for peer, form in [(3, "NFC"), (7, "NFD"), (42, "NFC")]:
            frame = patients(peer)[["age", "days"]]
            network.add(peer, frame.rename(columns={"age": unicodedata.normalize(form, "âge")}))
        network.home.invite([9], None)
        result, report = await network.ask({"target": "days", "columns": ("a\u0302ge",)})
        assert result.ids == ["âge"] and "without peer 9: invited" in report["cautions"][0]


async def test_paillier_keys_come_from_the_pinned_dealer(tmp_path, small_keys):
    around = "async def mean(node, rows):\n    return await node.neighbour_sum(rows.mean())"
    async with consortium(tmp_path) as network:
        install(network, around)
        (folder := KeyFolder(tmp_path / "dealer")).path.mkdir()
        folder.save_invitation(network.home.invite([DEALER], None)[DEALER])
        network.start("dealer", Dealer(folder, Addresses(network.address)))
        await until(lambda: network.service._registry.dealer)
        await network.pin()
        result, report = await network.ask(
            {"columns": ("age",)}, job="mean", scheme="paillier", key_bits=512
        )
    means = np.array([frame.age.mean() for frame in network.frames.values()])
    assert result.values[:, 0] == pytest.approx(means.sum() - means) and report["keys_dealt"]
