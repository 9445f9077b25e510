"""What a peer has been asked, as its operator sees it, and their decision on what waits."""

from typing import Any, Literal

from peer.errors import InputError
from peer.store import storage
from peer.store.peer_folder import PeerFolder
from peer.store.record import Entry, Story
from peer.text import Say


def history(folder: PeerFolder, say: Say, job: str | None = None) -> list[dict[str, Any]]:
    """Oldest first, as `peer jobs --json` has them. With `job`, just that one."""
    stories = folder.record.stories(say)
    if job is not None and job not in stories:
        raise InputError(f"{folder.record.file} has no job {job[:70]!r}. See `peer jobs`.")
    return [_summary(id_, story) for id_, story in stories.items() if job in (None, id_)]


def decide(
    folder: PeerFolder, job: str, verdict: Literal["approved", "rejected"], reason: str = ""
) -> None:
    """The daemon sees it in the record. Analysts and the bootstrap are told the `reason`."""
    with storage.in_turn(folder.key_file):
        story = folder.record.story(job)
        if not story.entries or story.latest.event != "waiting":
            state = f"is {story.latest.event}" if story.entries else "is not in the record"
            raise InputError(f"{job[:70]!r} {state}, and waits for no decision. See `peer jobs`.")
        folder.record.add(Entry(job=job, event=verdict, reason=reason[:1000] or None))


def _summary(job: str, story: Story) -> dict[str, Any]:
    request, latest, started = story.request, story.latest, story.first("started")
    told = next((entry for entry in reversed(story.entries) if entry.opened is not None), None)
    return {
        "id": job,
        "state": latest.event,
        **(request.model_dump(mode="json", exclude={"digest"}) if request else {}),
        "opened": started.opened if started else [],
        "would_open": told.opened if told and not started else None,
        "notes": [*dict.fromkeys(note for entry in story.entries for note in entry.notes)],
        "reason": latest.reason,
        "result": latest.result,
        "events": [{"at": entry.at, "event": entry.event} for entry in story.entries],
    }
