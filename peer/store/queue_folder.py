"""The bootstrap's queue on its disk: each question, how it stands, and its encrypted answers."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import msgpack
from pydantic import Field, TypeAdapter

from peer.net.messages import Answer, Decision
from peer.net.model import Count, Fingerprint, Model, PeerId
from peer.net.question import Exceptions
from peer.store import storage
from peer.store.bootstrap_folder import JobRecord, unless_damaged

_ANSWERS = TypeAdapter(dict[PeerId, Answer])


class Filed(Model):
    record: JobRecord  # "running" for as long as it is in the queue
    decisions: dict[PeerId, Decision] = Field(default_factory=dict)
    ran_with: Exceptions = Exceptions()
    first_epoch: Count = 0  # of its latest run
    untold: tuple[Fingerprint, ...] = ()  # who has yet to hear of its end


class QueueFolder:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "studies"

    def all(self) -> Iterator[Filed]:
        return filter(None, (self.get(file.stem) for file in self.path.glob("*.json")))

    def get(self, job: str) -> Filed | None:
        return unless_damaged(self.path / f"{job}.json", Filed, "Have that study asked anew.")

    def save(self, filed: Filed) -> None:
        storage.make_folder(self.path, within_ours=True)
        storage.save(self.path / f"{filed.record.id}.json", filed, secret=True)

    def answers(self, job: str) -> dict[int, Answer]:
        file = self.path / f"{job}.answers"
        try:
            version, answers = msgpack.unpackb(storage.read(file), strict_map_key=False)
            storage.check_format(file, version)
            return _ANSWERS.validate_python(answers)
        except (ValueError, TypeError, msgpack.UnpackException):
            raise storage.damaged(file, "Restore it from a backup.") from None

    def save_answers(self, job: str, answers: Mapping[int, Answer]) -> None:
        content = msgpack.packb([storage.FORMAT, _ANSWERS.dump_python(dict(answers))])
        storage.write(self.path / f"{job}.answers", content, secret=True)
