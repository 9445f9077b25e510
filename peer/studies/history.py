"""What a peer has been asked, as its operator sees it."""

from typing import Any

from peer.errors import InputError
from peer.store.peer_folder import PeerFolder
from peer.store.record import Story
from peer.text import Say


def history(folder: PeerFolder, say: Say, job: str | None = None) -> list[dict[str, Any]]:
    """Oldest first, as `peer jobs --json` has them. With `job`, just that one."""
    stories = folder.record.stories(say)
    if job is not None and job not in stories:
        raise InputError(f"{folder.record.file} has no job {job[:70]!r}. See `peer jobs`.")
    return [_summary(id_, story) for id_, story in stories.items() if job in (None, id_)]


def _summary(job: str, story: Story) -> dict[str, Any]:
    request, latest, started = story.request, story.latest, story.first("started")
    told = next((entry for entry in reversed(story.entries) if entry.opened is not None), None)
    kept, ran = story.last("answered") or latest, story.last("started")
    return {
        "id": job,
        "state": latest.event,
        **(request.model_dump(mode="json", exclude={"digest"}) if request else {}),
        "epsilon": next((e.request.epsilon for e in story.entries if e.request), None),
        "opened": started.opened if started else [],
        "would_open": told.opened if told and not started else None,
        "notes": [*dict.fromkeys(note for entry in story.entries for note in entry.notes)],
        "reason": latest.reason,
        "result": kept.result,
        "results": [*(kept.results or ())],
        "data": next((entry.data for entry in reversed(story.entries) if entry.data), None),
        "decided_by": [*dict.fromkeys(entry.by for entry in story.entries if entry.by)],
        "released": sorted(story.released),
        "exceptions": ran.exceptions.model_dump(mode="json") if ran and ran.exceptions else None,
        "verdicts": {name: v.model_dump(exclude_none=True) for name, v in story.verdicts.items()},
        "events": [{"at": entry.at, "event": entry.event} for entry in story.entries],
    }
