"""The bootstrap's traffic, folder and log hold no result. Members' hold only a shared one."""

import pytest
import structlog

from peer.net import frames
from tests.support.hospitals import IN_FULL, founded, hospitals  # noqa: F401
from tests.support.leaks import shows
from tests.support.simulation import HOST

# ruff: noqa: F811

# All digits, or a figure would be too short to be told from chance.
STUDY = {
    "model": IN_FULL,
    "table": {"job": "describe", "columns": ["age", "days"], "bins": 0, "digits": "all"},
}


def views(hospitals, share):
    """Return the telling figures, and all that each daemon sent, got, stored and logged."""
    seen = {name: bytearray() for name in ("bootstrap", "peer-1", "peer-2", "peer-3")}

    def logged(_, __, entry):
        seen.get(HOST.get().name, bytearray()).extend(repr(entry).encode())
        raise structlog.DropEvent

    def observe(source, target, message):
        for name in seen.keys() & {source, target}:
            seen[name] += frames.pack(message)

    async def scenario(network):
        network.observe = observe
        structlog.configure(processors=[logged])
        job = await network.study(STUDY, share=share)
        await network.approve(job, release=[*STUDY])
        answers = await network.fetch(job)
        await network.ends(job, "done")
        for name, content in seen.items():
            assert b"job done" in content
            files = (file for file in (network.folder / name).rglob("*") if file.is_file())
            content += b"".join(file.read_bytes() for file in files)
        return answers

    before = structlog.get_config()["processors"]
    try:
        answers = hospitals(scenario)
    finally:
        structlog.configure(processors=before)
    model, table = (answers.each[name].result for name in STUDY)
    moments = table.values[[id_[-1] in ("mean", "std") for id_ in table.ids], 0]
    assert len(moments) == 4
    return [model.values[:, :2], moments], {name: bytes(content) for name, content in seen.items()}


def holders(hospitals, share):
    results, seen = views(hospitals, share)
    return [{name for name in seen if shows(seen[name], figures, 6)} for figures in results]


@pytest.mark.parametrize("share", [False, True])
def test_only_those_whom_the_study_names_hold_a_result(hospitals, share):
    assert holders(hospitals, share) == [{"peer-1", "peer-2", "peer-3"} if share else set()] * 2


def test_without_its_envelope_the_bootstrap_would_hold_a_shared_one(hospitals, monkeypatch):
    monkeypatch.setattr("peer.crypto.streams.Seal.close", lambda _, content: content)
    monkeypatch.setattr("peer.crypto.streams.Seal.open", lambda _, box: box)
    assert all("bootstrap" in found for found in holders(hospitals, share=True))
