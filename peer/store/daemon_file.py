"""daemon.toml: a daemon's options, for where no flag or environment variable gives them."""

from typing import Literal

from pydantic import Field

from peer.net.identity import CERTIFICATE_DAYS
from peer.net.messages import HostPort
from peer.net.model import Model

NOTE = "# Options for `start`. Flags and PEERSUM_ variables override them.\n"

LogLevel = Literal["debug", "info", "warning", "error"]
LogFormat = Literal["text", "json"]


class DaemonFile(Model):
    bootstrap: HostPort | None = None
    listen: HostPort | None = None
    advertise: HostPort | None = None
    metrics: HostPort | None = None
    log_level: LogLevel = "info"
    log_format: LogFormat = "text"
    certificate_days: float = Field(CERTIFICATE_DAYS, ge=1e-4, le=3650)


def variable(option: str) -> str:
    return f"PEERSUM_{option.upper()}"


# All that could steer a daemon from outside.
VARIABLES = frozenset(map(variable, (*DaemonFile.model_fields, "dir", "id", "invitation")))
