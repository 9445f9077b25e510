"""What a peer does about the findings of its checks."""

from collections.abc import Collection

import msgspec

from peer.errors import JobError
from peer.ids import name_peers
from peer.schemes.base import SchemeContext
from peer.schemes.verified.findings import Evidence, Finding


class Accuser:
    def __init__(self, context: SchemeContext) -> None:
        if context.witness is None:
            raise RuntimeError("--verify needs signing keys")
        self.keyring, self._accuse = context.witness
        self._own = context.slice.own
        self._told: set[tuple[int, int | None]] = set()

    def trusts(self, helper: int) -> bool:
        """One that was shown to be at fault is ignored for the rest of the epoch."""
        return (helper, None) not in self._told

    def report(self, round_: int, finding: Finding, evidence: Evidence) -> None:
        if finding.fatal or (finding.peer, finding.accuser) not in self._told:
            self._told.add((finding.peer, finding.accuser))
            packed = msgspec.msgpack.encode(finding.evidence or evidence)
            self._accuse(self._own.receiver, round_, packed)
        if finding.fatal:
            raise JobError(f"{finding}.")

    def require(self, passed: Collection[int]) -> None:
        if len(passed) < self._own.threshold:
            raise JobError(
                f"it needs {self._own.threshold} helpers, and has {len(passed)}: the replies of "
                f"{name_peers(set(self._own.helpers) - set(passed))} could not be used. Find the "
                "cause with their operators."
            )
