"""The bootstrap's folder: its key, the topology, the members and the job. No one's values."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from peer.errors import InputError
from peer.ids import DEALER, name_peers
from peer.net.address import Address
from peer.net.identity import Invitation, token_hash
from peer.net.messages import Report
from peer.net.model import Count, Fingerprint, Model, Name, PeerId, Text
from peer.net.outline import Outline
from peer.net.settings import Settings
from peer.readers.text import read_text
from peer.store import storage
from peer.store.key_folder import KeyFolder

_NOTE = "# The job that `bootstrap submit` runs. Its options override these settings.\n"


class Network(Model):
    """What the organiser set up. Tokens are kept only as hashes."""

    neighbours: dict[PeerId, tuple[PeerId, ...]]
    invitations: dict[Count, Fingerprint]
    organiser: Fingerprint
    expiries: dict[Count, float] = Field(default_factory=dict)  # in seconds since 1970
    revoked: dict[Fingerprint, Count] = Field(default_factory=dict)  # tokens and keys, with an id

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
        self.outline_file = path / "outline.json"
        self.job_file = path / "job.toml"
        self.record_file = path / "latest-job.json"
        self.organiser_file = path / "organiser.token"
        self.address_file = path / "address"

    def create(
        self,
        neighbours: dict[int, tuple[int, ...]],
        settings: Settings,
        outline: Outline | None = None,
    ) -> None:
        """Set up a new network, to which no one is invited yet."""
        storage.make_folder(self.path)
        organiser = Invitation("organiser", self.identity().fingerprint)
        storage.save(self.job_file, settings, note=_NOTE)
        storage.write(self.organiser_file, organiser.reveal() + "\n", secret=True)
        if outline:
            storage.save(self.outline_file, outline, secret=True)
        hashed = token_hash(organiser.token)
        self._save(Network(neighbours=neighbours, invitations={}, organiser=hashed))

    def invite(self, ids: Iterable[int], expires: float | None) -> dict[int, Invitation]:
        """Return the only copy of a new invitation for each. It replaces any earlier one."""
        with self.in_turn():
            network, authority = self.network(), self.identity().fingerprint
            made = {id_: Invitation(str(id_ or "dealer"), authority) for id_ in ids}
            self._check_ids(network, made)
            hashes = {id_: token_hash(invitation.token) for id_, invitation in made.items()}
            expiries = {id_: when for id_, when in network.expiries.items() if id_ not in made}
            self._save(
                network,
                invitations=network.invitations | hashes,
                expiries=expiries | (dict.fromkeys(made, expires) if expires else {}),
            )
        return made

    def revoke(self, id_: int) -> list[int]:
        """Bar an invitation and its key for good. Return the ids that this puts out."""
        with self.in_turn():
            network = self.network()
            self._check_ids(network, [id_])
            if id_ not in network.invitations:
                raise InputError(f"{name_peers([id_])} has no invitation or key to revoke.")
            keys = self.members()
            key = keys.get(id_)
            ids = sorted({id_, *(other for other, its in keys.items() if its == key)})
            barred = {network.invitations[i]: i for i in ids if i in network.invitations}
            self._save(
                network,
                invitations={i: its for i, its in network.invitations.items() if i not in ids},
                revoked=network.revoked | barred | ({key: id_} if key else {}),
            )
        return ids

    def in_turn(self) -> AbstractContextManager[None]:
        """Commands change the network while the service enrols. The key is the one fixed file."""
        self._require(self.network_file)
        self._require(self.key_file)
        return storage.in_turn(self.key_file)

    def outline(self) -> Outline | None:
        return storage.load(self.outline_file, Outline) if self.outline_file.exists() else None

    def network(self) -> Network:
        self._require(self.network_file)
        self._require(self.key_file)
        return storage.load(self.network_file, Network)

    def members(self) -> dict[int, str]:
        """The keys that have enrolled, and have not been revoked."""
        if not self.members_file.exists():
            return {}
        keys, revoked = storage.load(self.members_file, Members).keys, self.network().revoked
        return {id_: key for id_, key in keys.items() if key not in revoked}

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

    def _save(self, network: Network, **changes: object) -> None:
        storage.save(self.network_file, network.model_copy(update=changes), secret=True)

    def _check_ids(self, network: Network, ids: Iterable[int]) -> None:
        if strangers := set(ids) - {DEALER, *network.neighbours}:
            raise InputError(
                f"this network has no {name_peers(strangers)}. "
                f"It has {name_peers(network.neighbours)}, and `dealer`."
            )

    def _require(self, file: Path) -> None:
        if not file.exists():
            raise InputError(
                f"{self.path} has no {file.name}. Give the bootstrap's folder with --dir: "
                "`bootstrap init` makes one, and `peer split --dir D` writes it as D/bootstrap."
            )
