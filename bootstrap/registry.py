"""Who is invited, which key has claimed each id, and who is connected now."""

import hmac
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from bootstrap.other_versions import OtherVersions
from peer.errors import InputError, RefusedError, VersionError, is_transient
from peer.ids import DEALER, name_peers
from peer.logs import log
from peer.net.identity import CERTIFICATE_DAYS, date_of, fingerprint, requested_key, token_hash
from peer.net.link import Link
from peer.net.messages import (
    AnalystStatus,
    Enrol,
    EnrolAnalyst,
    Enrolled,
    JobStatus,
    Join,
    PeerState,
    PeerStatus,
    Renew,
    Status,
)
from peer.net.question import ORGANISER, Roster, Tables, all_linked
from peer.schemes.committees import stand_in
from peer.store.bootstrap_folder import BootstrapFolder

_REVOKED = "To join again, remove key.pem so that a new key is made, and use a new invitation."


@dataclass(frozen=True, eq=False)
class Member:
    """A connected party."""

    party: str
    peers: tuple[int, ...]
    address: str
    process: str
    link: Link

    def __str__(self) -> str:
        return f"{name_peers(self.peers)} ({self.address})"


class Registry:
    def __init__(self, folder: BootstrapFolder, days: float = CERTIFICATE_DAYS) -> None:
        """Certificates last for `days`."""
        self._folder, self._days = folder, days
        self._stamp = self._network_stamp()
        self._network = folder.network()
        self._keys = folder.members()
        self.identity = folder.identity()
        self._analysts = folder.analysts()
        self.tables = self._network.analysts is not None
        self.offers: dict[str, Tables] = {}  # by key
        self.online: dict[str, Member] = {}
        self.other_versions = OtherVersions()
        self.open_since = 0.0  # on trio's clock

    def refresh(self) -> None:
        """Take up what `bootstrap invite` and `bootstrap revoke` have written since."""
        if (stamp := self._network_stamp()) in (None, self._stamp):
            return
        try:
            self._network = self._folder.network()
        except InputError as error:
            raise InputError(
                f"{error} The bootstrap cannot tell who is revoked.", transient=is_transient(error)
            ) from None
        self._stamp = stamp
        self._keys = {id_: key for id_, key in self._keys.items() if not self.is_revoked(key)}
        barred = self._network.analysts.revoked if self._network.analysts else {}
        self._analysts = {name: key for name, key in self._analysts.items() if key not in barred}

    @property
    def topology(self) -> dict[int, tuple[int, ...]]:
        return all_linked(self._keys.keys() - {DEALER}) if self.tables else self._network.neighbours

    @property
    def keys(self) -> Mapping[int, str]:
        return self._keys

    def is_enrolled(self, id_: int) -> bool:
        return id_ in self._keys

    def is_revoked(self, credential: str) -> bool:
        return credential in self._network.revoked

    def asker(self, token: str) -> str:
        """The name of the analyst with that token. A fixed network has only the organiser."""
        hashed, analysts = token_hash(token), self._network.analysts
        if hmac.compare_digest(hashed, self._network.organiser):
            return ORGANISER
        if analysts is None:
            raise RefusedError(
                "the organiser's token is wrong. Use this network's organiser.token."
            )
        if name := analysts.revoked.get(hashed):
            raise RefusedError(f"the analyst {name} was revoked by the organiser.")
        for name, invited in analysts.invited.items():
            if hmac.compare_digest(hashed, invited.token):
                if self._analyst_state(name) == "expired":
                    raise RefusedError(f"the invitation for {name} has expired. Ask for a new one.")
                return name
        raise RefusedError(
            "the token is unknown: it was mistyped, or a later one has replaced it. "
            "Ask the organiser for the current one."
        )

    def may_ask(self, analyst: str) -> bool:
        return analyst in self._analysts

    def enrol_analyst(self, request: EnrolAnalyst) -> None:
        key = fingerprint(requested_key(request.request))
        with self._folder.in_turn():
            self.refresh()
            name, analysts = self.asker(request.token), self._network.analysts
            if analysts is None or name == ORGANISER:
                raise RefusedError("that is not an analyst's invitation.")
            if key in analysts.revoked:
                raise RefusedError("this key was revoked. Use the new invitation in a new folder.")
            if self._analysts.get(name, key) != key:
                raise RefusedError(
                    f"the analyst {name} is already enrolled with another key. If that was not "
                    "you, or the folder is lost, have it revoked and invited again."
                )
            self._save(self._keys, self._analysts | {name: key})
        log.info("enrolled", analyst=name, key=key[:16])

    def check_invitation(self, id_: int, token: str) -> None:
        hashed, subject = token_hash(token), f"the invitation for {name_peers([id_])}"
        if self.is_revoked(hashed):
            raise RefusedError(f"{subject} was revoked by the organiser. {_REVOKED}")
        if not hmac.compare_digest(hashed, self._network.invitations.get(id_, "")):
            raise RefusedError(
                f"{subject} is unknown: it was mistyped, or a later one has replaced it. "
                "Ask the organiser for the current one."
            )
        if self._has_lapsed(id_):
            raise RefusedError(
                f"{subject} expired on {date_of(self._network.expiries[id_])}. "
                "Ask the organiser for a new one."
            )

    def enrol(self, request: Enrol) -> Enrolled:
        key = requested_key(request.request)
        party = fingerprint(key)
        with self._folder.in_turn():
            self.refresh()
            self._check_key(party)  # first, since no new invitation would mend it
            sharing = {id_ for id_, enrolled in self._keys.items() if enrolled == party}
            if DEALER in (sharing := sharing | request.tokens.keys()) and len(sharing) > 1:
                raise RefusedError("the key dealer cannot share a key with a peer.")
            if self.tables and len(sharing) > 1:
                raise RefusedError("each member of a network of tables needs a daemon of its own.")
            for id_, token in request.tokens.items():
                self.check_invitation(id_, token)
                if self._keys.get(id_, party) != party:
                    raise RefusedError(
                        f"{name_peers([id_])} is already enrolled with another key. "
                        "Start it from the folder, and with the ids, that it first had. "
                        "If its key.pem is lost, have it revoked and invited again."
                    )
            if fresh := request.tokens.keys() - self._keys.keys():
                self._save(self._keys | dict.fromkeys(fresh, party), self._analysts)
                log.info("enrolled", who=name_peers(fresh), key=party[:16])
        return Enrolled(certificate=self.identity.certify(key, self._days))

    def renew(self, link: Link, request: Renew) -> Enrolled:
        key, party = requested_key(request.request), self.party_on(link, ())
        if fingerprint(key) != party or party not in self._keys.values():
            raise RefusedError("only an enrolled key can renew, and only its own certificate.")
        return Enrolled(certificate=self.identity.certify(key, self._days))

    def party_on(self, link: Link, peers: tuple[int, ...]) -> str:
        """The key that `link` has proved, if it is in good standing and that of all `peers`."""
        if link.party is None:
            raise RefusedError("joining takes a certificate. Enrol with an invitation first.")
        self._check_key(link.party)
        if strangers := [peer for peer in peers if self._keys.get(peer) != link.party]:
            raise RefusedError(
                f"this certificate is unknown here: it is not enrolled for "
                f"{name_peers(strangers)}. Check --id and the invitation."
            )
        return link.party

    def identify(self, link: Link, join: Join) -> Member:
        party = self.party_on(link, join.peers)
        return Member(party, tuple(sorted(set(join.peers))), join.address, join.process, link)

    def note_other_version(self, link: Link, source: str, error: VersionError) -> None:
        """One that comes to enrol shows no certificate, and so is known only by its host."""
        ids = [id_ for id_, key in self._keys.items() if key == link.party]
        who = f"daemon of {name_peers(ids)}" if ids else "caller"
        self.other_versions.note(f"{who} at {source.rpartition(':')[0]}", error)

    @property
    def dealer_key(self) -> str | None:
        return self._keys.get(DEALER)

    @property
    def dealer(self) -> Member | None:
        return self.online.get(self.dealer_key or "")

    @property
    def parties(self) -> list[Member]:
        """Those connected that host peers."""
        return [member for member in self.online.values() if DEALER not in member.peers]

    def party_of(self) -> dict[int, str]:
        """A peer that has never enrolled counts as a party of its own."""
        return {peer: self._keys.get(peer, stand_in(peer)) for peer in self.topology}

    def absent(self, among: Iterable[int]) -> set[int]:
        return {*among} - {p for member in self.online.values() for p in member.peers}

    def revoked(self) -> set[int]:
        """Those who have not been invited again since."""
        return set(self._network.revoked.values()) - self._network.invitations.keys()

    def summary(self, job: JobStatus | None = None) -> Status:
        known = self._network.analysts
        names = sorted({*known.invited, *known.revoked.values()}) if known else []
        analysts = tuple(
            AnalystStatus(name=n, state=self._analyst_state(n), fingerprint=self._analysts.get(n))
            for n in names
        )
        return Status(
            peers=self.status(),
            dictionaries=self._folder.dictionaries.all(),
            dealer_online=self.dealer is not None,
            job=job,
            dealer=self.dealer_key,
            analysts=analysts if known else None,
        )

    def roster(self) -> Roster:
        return self.summary().roster

    def status(self) -> tuple[PeerStatus, ...]:
        # A copy, since the metrics ask from their own thread.
        address = {p: m.address for m in list(self.online.values()) for p in m.peers}
        revoked = self.revoked()

        def state(peer: int) -> PeerState:
            if peer in self._keys:
                return "online" if peer in address else "offline"
            if peer in self._network.invitations:
                return "expired" if self._has_lapsed(peer) else "invited"
            return "revoked" if peer in revoked else "uninvited"

        ids = {*self._network.invitations, *revoked} - {DEALER} if self.tables else self.topology
        return tuple(
            PeerStatus(
                id=peer,
                state=state(peer),
                address=address.get(peer),
                fingerprint=(key := self._keys.get(peer)),
                tables=self.offers.get(key or ""),
            )
            for peer in sorted(ids)
        )

    def _analyst_state(self, name: str) -> Literal["invited", "expired", "revoked", "enrolled"]:
        invited = self._network.analysts.invited.get(name) if self._network.analysts else None
        if invited is None or name in self._analysts:
            return "enrolled" if invited else "revoked"
        return "expired" if time.time() > (invited.expires or math.inf) else "invited"

    def _has_lapsed(self, id_: int) -> bool:
        """Once claimed, an invitation is of use only to the key that claimed it, and lasts."""
        return id_ not in self._keys and time.time() > self._network.expiries.get(id_, math.inf)

    def _check_key(self, party: str) -> None:
        if self.is_revoked(party):
            who = name_peers([self._network.revoked[party]])
            raise RefusedError(f"this key of {who} was revoked by the organiser. {_REVOKED}")

    def _save(self, keys: dict[int, str], analysts: dict[str, str]) -> None:
        self._folder.save_members(keys, analysts)
        self._keys, self._analysts = keys, analysts

    def _network_stamp(self) -> tuple[int, int, int] | None:
        try:
            found = self._folder.network_file.stat()
        except OSError:
            return None
        return found.st_ino, found.st_ctime_ns, found.st_size
