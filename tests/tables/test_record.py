import json

import pytest
import structlog

from peer.errors import InputError, JobError
from peer.store.record import Entry, Record, Request, Story
from tests.support.commands import run
from tests.support.networks import loopback, plan_for
from tests.support.reference import dominant


def test_a_line_that_a_crash_cut_short_costs_only_itself(tmp_path):
    record, said = Record(tmp_path / "record.jsonl"), []
    record.add(Entry(job="a", event="started"))
    whole = record.file.read_bytes()
    record.file.write_bytes(torn := whole + whole[:30])
    record.close_unfinished()
    record.close_unfinished()
    assert record.file.read_bytes().startswith(torn)
    (story,) = record.stories(said.append).values()
    assert [entry.event for entry in story.entries] == ["started", "interrupted"]
    assert not said and record.file.stat().st_mode & 0o777 == 0o600


def test_a_newer_format_is_not_taken_for_damage(tmp_path):
    (record := Record(tmp_path / "record.jsonl")).file.write_text('{"format": 3, "job": "a"}\n')
    with pytest.raises(InputError, match="has format 3"):
        record.story("a")


async def test_a_fixed_network_keeps_one_too(tmp_path):
    with structlog.testing.capture_logs() as logs:
        async with loopback(
            plan_for(dominant(3, density=1), processes=2, tol=1e-9), tmp_path / "n"
        ) as network:
            report = await network.submit()
            with pytest.raises(JobError, match="not among its schemes"):
                await network.submit(scheme="none")
    started = [entry for entry in logs if entry["event"] in ("job started", "job submitted")]
    assert started[0]["settings"] == started[1]["settings"] == report["settings"]
    done, refused = json.loads(
        run("peer", "jobs", "--json", "--dir", tmp_path / "n/peer-3").stdout
    )["jobs"]
    assert (done["id"], done["state"], done["asked_by"]) == (report["id"], "done", "organiser")
    assert done["settings"]["tol"] == 1e-9 and list(done["members"]) == ["1", "2", "3"]
    assert done["opened"] == report["opened"] and (tmp_path / "n/peer-3" / done["result"]).exists()
    assert (refused["state"], refused["opened"]) == ("refused", [])


@pytest.mark.parametrize(
    ("events", "state", "asked_by"),
    [
        ("left-out started done", "done", "started"),
        ("started done refused replayed", "done", "started"),
        ("started interrupted refused", "failed", "started"),
        ("refused started", "started", "started"),
        ("waiting left-out", "waiting", "waiting"),
        ("left-out", "left-out", "left-out"),
    ],
)
def test_nothing_that_is_said_under_a_jobs_id_hides_what_ran(events, state, asked_by):
    def entry(event):
        request = Request(asked_by=event, asked_at="", settings={}, peers=1, members={})
        return Entry(job="a", event=event, request=request)

    story = Story([*map(entry, events.split())])
    assert (story.latest.event, story.request.asked_by) == (state, asked_by)
