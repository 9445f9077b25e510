"""Who is invited, which key has claimed each id, and who is connected now."""

import hmac
from dataclasses import dataclass

from peer.errors import DEALER, InputError, RefusedError, name_peers
from peer.files.bootstrap_folder import BootstrapFolder
from peer.logs import log
from peer.net.identity import fingerprint, requested_key, token_hash
from peer.net.link import Link
from peer.net.messages import Enrol, Enrolled, Join, PeerStatus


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


class Roster:
    def __init__(self, folder: BootstrapFolder) -> None:
        self._folder = folder
        self._network = folder.network()
        self._keys = folder.members()
        self.identity = folder.identity()
        self.topology = self._network.neighbours
        self.online: dict[str, Member] = {}

    def check_organiser(self, token: str) -> None:
        if not hmac.compare_digest(token_hash(token), self._network.organiser):
            raise RefusedError(
                "the organiser's token is wrong. Use this network's organiser.token."
            )

    def enrol(self, request: Enrol) -> Enrolled:
        key = requested_key(request.request)
        party = fingerprint(key)
        sharing = {id_ for id_, its in self._keys.items() if its == party} | request.tokens.keys()
        if DEALER in sharing and len(sharing) > 1:
            raise RefusedError("the key dealer cannot share a key with a peer.")
        for id_, token in request.tokens.items():
            if not hmac.compare_digest(token_hash(token), self._network.invitations.get(id_, "")):
                raise RefusedError(
                    f"the token for {name_peers([id_])} is wrong. "
                    "Ask the organiser for its invitation."
                )
            if self._keys.get(id_, party) != party:
                raise RefusedError(
                    f"{name_peers([id_])} is already enrolled with another key. "
                    "Start it from the folder, and with the ids, that it first had."
                )
        if fresh := request.tokens.keys() - self._keys.keys():
            keys = self._keys | dict.fromkeys(fresh, party)
            try:
                self._folder.save_members(keys)
            except InputError as error:
                log.error("cannot enrol", reason=str(error))
                raise RefusedError(error.public) from None
            self._keys = keys
            log.info("enrolled", who=name_peers(fresh), key=party[:16])
        return Enrolled(certificate=self.identity.certify(key))

    def identify(self, link: Link, join: Join) -> Member:
        if link.party is None:
            raise RefusedError("joining takes a certificate. Enrol with an invitation first.")
        if strangers := [peer for peer in join.peers if self._keys.get(peer) != link.party]:
            raise RefusedError(
                f"this certificate is not enrolled for {name_peers(strangers)}. "
                "Check --id and the invitation."
            )
        return Member(link.party, tuple(sorted(set(join.peers))), join.address, join.process, link)

    @property
    def dealer(self) -> Member | None:
        return self.online.get(self._keys.get(DEALER, ""))

    @property
    def parties(self) -> list[Member]:
        """Those connected that host peers."""
        return [member for member in self.online.values() if DEALER not in member.peers]

    def party_of(self) -> dict[int, str]:
        """A peer that has never enrolled counts as a party of its own."""
        return {peer: self._keys.get(peer, f"{peer:064x}") for peer in self.topology}

    def absent(self) -> set[int]:
        return self.topology.keys() - {p for member in self.online.values() for p in member.peers}

    def status(self) -> tuple[PeerStatus, ...]:
        address = {p: member.address for member in self.online.values() for p in member.peers}
        return tuple(
            PeerStatus(
                id=peer,
                state="online"
                if peer in address
                else "offline"
                if peer in self._keys
                else "invited",
                address=address.get(peer),
                fingerprint=self._keys.get(peer),
            )
            for peer in sorted(self.topology)
        )
