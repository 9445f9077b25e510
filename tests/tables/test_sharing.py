"""A pooled result is the analyst's, and the members' only if the signed question shares it."""

import json

import numpy as np
import pytest

from peer.cli.oversight import approve, jobs
from peer.errors import InputError
from peer.net.question import Question
from peer.store.peer_folder import PeerFolder
from peer.store.results import Result
from peer.tasks import open_nursery
from tests.support.tables import FIT, consortium, until
from tests.tables.test_questions import install

QUESTIONS = {
    "lstsq": FIT,
    "glm": {"formula": "days ~ age"},
    "describe": {"columns": ("ward",)},
    "pca": {"columns": ("age", "days")},
}


def stored(folder):
    files = [*folder.path.glob("results/*"), *folder.path.glob("result.csv")]
    return {str(file.relative_to(folder.path)): file.read_text() for file in files}


def shown(folder, job, capsys):
    capsys.readouterr()
    jobs(job, folder.path)
    out = capsys.readouterr().out  # the daemons' logs are there too
    return out[out.index(f"{job}  ") :]


async def test_a_member_stores_only_its_own_rows_unless_the_question_shares(tmp_path, capsys):
    async with consortium(tmp_path) as network:
        member = network.own(7)
        result, report = await network.ask(QUESTIONS["glm"], job="glm", share=True)
        await until(lambda: network.states(7) == ["done"])
        before = stored(member)
        assert before.pop("result.csv") == result.to_csv() and result.to_csv() in before.values()
        assert member.summary(report["id"]) == result.summary and report["share"]
        assert "result: results/" in shown(member, report["id"], capsys)

        ids = {job: (await network.ask(q, job=job))[1]["id"] for job, q in QUESTIONS.items()}
        await until(lambda: network.states(7) == ["done"] * 5)
        after = stored(member)
        scores = member.record.story(ids.pop("pca")).latest.result
        assert after.pop(scores).startswith("row,component1,") and after == before
        for job in ids.values():
            said = shown(member, job, capsys)
            assert "result: none here" in said and "--share" not in said

        install(network)
        result, _ = await network.ask({"columns": ("age",)}, job="mean")
        await until(lambda: network.states(7) == ["done"] * 6)
        assert Result.gather([member.result_file]).values == result.values[1]
        with pytest.raises(InputError, match="mean has no pooled result to share"):
            await network.ask({"columns": ("age",)}, job="mean", share=True)


async def test_an_operator_sees_the_sharing_before_approving(tmp_path, capsys):
    async with consortium(tmp_path) as network, open_nursery() as nursery:
        network.allow(3, 42, approval=False)
        network.allow(7, approval=True)
        nursery.start_soon(lambda: network.ask(share=True))
        await until(lambda: network.states(7) == ["waiting"])
        (job,) = network.own(7).record.stories()
        head, *rest = shown(network.own(7), job, capsys).splitlines()
        assert head.endswith("--share") and "the whole result, to keep" in "".join(rest)
        approve(job, network.own(7).path)


def test_a_question_that_says_nothing_of_sharing_does_not_share():
    key = "0" * 64
    fields = {"network": key, "job": "j", "analyst": "ada", "asked": 1, "members": {"1": key}}
    fields |= {"table": "main", "query": {}, "settings": {}, "reply_key": key}
    assert Question.model_validate_json(json.dumps(fields)).share is False


def test_the_last_copy_of_an_earlier_result_is_never_lost(tmp_path):
    (folder := PeerFolder(tmp_path)).result_file.write_text("id,value\na,1\n")
    folder.retire_result()
    ((name, text),) = stored(folder).items()
    assert name.startswith("results/") and text == "id,value\na,1\n"


def test_a_job_that_commits_again_leaves_one_file_of_rows(tmp_path):
    (tmp_path / "results").mkdir()
    (earlier := tmp_path / "results/20200101T000000Z-j-rows.csv").touch()
    rows = Result.of_rows(np.array([1]), np.ones((1, 1)), ["cluster"])
    result = Result(["a"], np.ones((1, 1)), per_row=rows)
    (staged,) = PeerFolder(tmp_path).stage_own_rows("j", result, again=True)
    assert staged.path == earlier
