"""The failures that reach a user as a message and an exit code."""

from collections.abc import Iterable

# The id under which the key dealer enrols. Peers count from 1.
DEALER = 0


class PeersumError(Exception):
    """An expected failure. Its text names the thing, the cause and the way out."""

    exit_code = 3

    @property
    def public(self) -> str:
        """What other parties may be told."""
        return str(self)


class InputError(PeersumError):
    """Bad usage or input. The text may quote the input, so it stays with its owner."""

    exit_code = 2

    def __init__(self, message: str, *, public: str | None = None) -> None:
        super().__init__(message)
        self._public = public

    @property
    def public(self) -> str:
        return self._public or "its folder cannot be used. Its own log says why."


class JobError(PeersumError):
    """The job cannot go on. The text holds no private value."""


class MethodError(JobError):
    """The iteration failed. That is a fact about the problem, and no one peer's doing."""


class RangeError(JobError):
    """A value does not fit the numbers that the sums are taken in."""


class RefusedError(JobError):
    """A credential or a job was turned down. Trying again will not help."""


class LinkError(JobError):
    """A connection could not be made, or broke."""


class Setback(JobError):
    """A party or a link was lost. The job can go on in a new epoch."""


class ProtocolError(LinkError):
    """The other end broke the protocol."""


def name_peers(peers: Iterable[int], most: int = 20) -> str:
    """Write "peer 3" or "peers 3, 4, 7"."""
    ids = sorted(peers)
    if ids == [DEALER]:
        return "the key dealer"
    listed = ", ".join(map(str, ids[:most]))
    if len(ids) > most:
        listed += f" and {len(ids) - most} more"
    return f"peer {listed}" if len(ids) == 1 else f"peers {listed}"


def printable(text: str) -> str:
    """Escape whatever could steer a terminal or forge a log line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
