"""Hearing a receiver's accusation, by repeating its checks. No one is blamed on its word."""

from collections.abc import Iterable, Mapping

from peer.errors import JobError
from peer.net.messages import Accuse, Committee, Report
from peer.net.signatures import Keyring, Place
from peer.schemes.payloads import unpack
from peer.schemes.verified import partials
from peer.schemes.verified.dealings import Sharing
from peer.schemes.verified.findings import Decryption, Evidence, Finding, Transcript, TwoDealings


class Findings:
    """Those of one job, through all its epochs."""

    def __init__(self, key_bits: int) -> None:
        self._key_bits = key_bits
        self._all: dict[tuple[int, int | None], Finding] = {}

    def hear(
        self, keyring: Keyring, committees: Mapping[int, Committee], accusation: Accuse
    ) -> Finding:
        """The caller must know that the receiver sent it. Raise JobError if the job must end."""
        receiver = accusation.receiver
        try:
            evidence = unpack(accusation.evidence, Evidence)
            _retry(
                Sharing(keyring, committees[receiver], accusation.round), evidence, self._key_bits
            )
            found = Finding(receiver, "made an accusation that its evidence refutes", fatal=True)
        except Finding as finding:
            found = finding
        if found.fatal:
            raise JobError(
                f"{found}, in a sum for peer {receiver}. The bootstrap has checked this. "
                f"Do not run again with peer {found.peer} until its operator has explained."
            )
        return self._all.setdefault((found.peer, found.accuser), found)

    def sentences(self) -> Iterable[str]:
        return (
            f"{found}{'' if found.accuser else ', and was ignored'}."
            for found in self._all.values()
        )

    def report(self) -> Report:
        return {
            "ignored_helpers": sorted(peer for peer, accuser in self._all if accuser is None),
            "disputes": sorted((accuser, peer) for peer, accuser in self._all if accuser),
        }


def _retry(sharing: Sharing, evidence: Evidence | None, key_bits: int) -> None:
    committee = sharing.committee
    match evidence:
        case TwoDealings() if evidence.sender in committee.senders:
            sharing.compare(evidence)
        case Decryption() if evidence.helper in committee.helpers:
            place = Place(partials.LABEL, sharing.round, committee.receiver, evidence.helper)
            partials.examine(sharing.keyring, place, evidence.reply, key_bits, committee.degree)
        case Transcript() if len(evidence.dealings) == len(committee.senders):
            commitments = sharing.commitments(evidence.dealings, evidence.length)
            if evidence.reply and (helper := evidence.reply[0]) in committee.helpers:
                total = sharing.total(*evidence.reply, evidence.dealings, evidence.length)
                for finding in sharing.wrong_totals(commitments, {helper: total}):
                    raise finding
