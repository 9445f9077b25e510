"""The bootstrap's folder: its key, the topology, the members and the job. No one's values."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from peer.errors import DEALER, InputError
from peer.files import storage
from peer.files.keys import KeyFolder
from peer.files.text import read_text
from peer.net.address import Address
from peer.net.identity import Invitation, token_hash
from peer.net.messages import Report
from peer.net.model import Count, Fingerprint, Model, Name, PeerId, Text
from peer.net.settings import Settings

_NOTE = "# The job that `bootstrap submit` runs. Its options override these settings.\n"


class Network(Model):
    """What the organiser set up. Tokens are kept only as hashes."""

    neighbours: dict[PeerId, tuple[PeerId, ...]]
    invitations: dict[Count, Fingerprint]
    organiser: Fingerprint

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        links = [(peer, other) for peer, others in self.neighbours.items() for other in others]
        known = set(links)
        if len(known) < len(links) or any(a == b or (b, a) not in known for a, b in links):
            raise ValueError("each link must join two peers and be listed once at both ends")
        return self


class Members(Model):
    """The key that each id has been claimed with."""

    keys: dict[Count, Fingerprint]


class JobRecord(Model):
    """The latest job, so that a restarted bootstrap can go on with it, or say how it ended."""

    id: Name
    settings: Settings
    epoch: Count = 0
    state: Literal["running", "done", "failed"] = "running"
    sealed: tuple[PeerId, ...] | None = None  # those left out, once a sum may have been opened
    report: Report | None = None
    error: Text | None = None
    bad_input: bool = False


class BootstrapFolder(KeyFolder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.network_file = path / "network.json"
        self.members_file = path / "members.json"
        self.job_file = path / "job.toml"
        self.record_file = path / "latest-job.json"
        self.organiser_file = path / "organiser.token"
        self.address_file = path / "address"

    def create(
        self, neighbours: dict[int, tuple[int, ...]], settings: Settings
    ) -> dict[int, Invitation]:
        """Set up a new network, and return the only copy of each invitation."""
        storage.make_folder(self.path)
        authority = self.identity().fingerprint
        invitations = {peer: Invitation(str(peer), authority) for peer in neighbours}
        invitations[DEALER] = Invitation("dealer", authority)
        organiser = Invitation("organiser", authority)
        network = Network(
            neighbours=neighbours,
            invitations={peer: token_hash(i.token) for peer, i in invitations.items()},
            organiser=token_hash(organiser.token),
        )
        storage.save(self.network_file, network, secret=True)
        storage.save(self.job_file, settings, note=_NOTE)
        storage.write(self.organiser_file, organiser.reveal() + "\n", secret=True)
        return invitations

    def network(self) -> Network:
        self._require(self.network_file)
        self._require(self.key_file)
        return storage.load(self.network_file, Network)

    def members(self) -> dict[int, str]:
        return storage.load(self.members_file, Members).keys if self.members_file.exists() else {}

    def save_members(self, keys: dict[int, str]) -> None:
        storage.save(self.members_file, Members(keys=keys), secret=True)

    def record(self) -> JobRecord | None:
        return storage.load(self.record_file, JobRecord) if self.record_file.exists() else None

    def save_record(self, record: JobRecord) -> None:
        storage.save(self.record_file, record, secret=True)

    def organiser(self) -> Invitation:
        self._require(self.organiser_file)
        return Invitation.parse(read_text(self.organiser_file), self.organiser_file)

    def address(self) -> Address | None:
        """Where the running bootstrap can be reached from its own machine."""
        try:
            return Address.parse(self.address_file.read_text())
        except (OSError, ValueError, InputError):
            return None

    def _require(self, file: Path) -> None:
        if not file.exists():
            raise InputError(
                f"{self.path} has no {file.name}. Give the bootstrap's folder with --dir: "
                "`peer split --dir D` writes it as D/bootstrap."
            )
