"""Hearing a peer's accusation, by repeating its checks. No one is blamed on its word."""

from collections.abc import Iterable, Mapping

from peer.errors import JobError
from peer.net.messages import Accuse, Committee, Report
from peer.net.signatures import Keyring, Place
from peer.schemes.payloads import unpack
from peer.schemes.verified import partials
from peer.schemes.verified.checks import Examiner
from peer.schemes.verified.findings import Decryption, Evidence, Finding, Refusal, Transcript
from peer.schemes.verified.statements import Sharing


class Findings:
    """Those of one job, through all its epochs."""

    def __init__(self, key_bits: int) -> None:
        self._key_bits = key_bits
        self._all: dict[tuple[int, int | None], Finding] = {}

    def hear(
        self, keyring: Keyring, committees: Mapping[int, Committee], accusation: Accuse
    ) -> Finding:
        """The caller must know that its `receiver` sent it. Raise JobError if the job must end."""
        receiver = accusation.receiver
        try:
            evidence = unpack(accusation.evidence, Evidence)
            sharing = Sharing(keyring, committees[receiver], accusation.round)
            _retry(sharing, committees, evidence, self._key_bits)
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


def _retry(
    sharing: Sharing, committees: Mapping[int, Committee], evidence: Evidence | None, key_bits: int
) -> None:
    committee = sharing.committee
    match evidence:
        case Refusal(receiver) if receiver in committees:
            if committee.receiver in committees[receiver].helpers:
                raise evidence.finding(committee.receiver)
        case Decryption() if evidence.helper in committee.helpers:
            place = Place(partials.LABEL, sharing.round, committee.receiver, evidence.helper)
            partials.examine(sharing.keyring, place, evidence.reply, key_bits, committee.degree)
        case Transcript() if (
            len(evidence.dealings) == len(evidence.responses) == len(committee.senders)
        ):
            examiner = Examiner(sharing, evidence)
            if evidence.reply and evidence.reply[0] in committee.helpers:
                examiner.total(*evidence.reply)
