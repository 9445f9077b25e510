"""The failures that reach a user as a message and an exit code."""


class PeersumError(Exception):
    """An expected failure. Its text names the thing, the cause and the way out."""

    exit_code = 3

    def __init__(self, message: str, *, public: str | None = None) -> None:
        super().__init__(message)
        self._public = public

    @property
    def public(self) -> str:
        """What other parties may be told."""
        return self._public or str(self)


class InputError(PeersumError):
    """Bad usage or input. The text may quote the input, so it stays with its owner."""

    exit_code = 2

    @property
    def public(self) -> str:
        return self._public or "its folder cannot be used. Its own log says why."


class JobError(PeersumError):
    """The job cannot go on. Its public text holds no private value."""


class MethodError(JobError):
    """The iteration failed. That is a fact about the problem, and no one peer's doing."""


class RangeError(JobError):
    """A value does not fit the numbers that the sums are taken in."""


class RefusedError(JobError):
    """A credential or a job was turned down. Trying again will not help."""


class LinkError(JobError):
    """A connection could not be made, or broke."""


class Interruption(JobError):
    """A party or a link was lost. The job can go on in a new epoch."""


class ProtocolError(LinkError):
    """The other end broke the protocol."""
