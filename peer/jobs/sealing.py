"""A job's sealed path, and the open ones, which disclose more and as a rule run only by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from peer.errors import InputError
from peer.net.messages import Facts
from peer.net.settings import Settings
from peer.sealed.permutations import LARGEST_THRESHOLD
from peer.sealed.seats import Seats

SEALED = "sealed"
TOO_FEW = "it takes three peers or more, with three processes that are each linked to all"


class Choice(NamedTuple):
    settings: Settings
    committee: Seats | None = None  # if the path is the sealed one

    def facts(self) -> Facts:
        return {"sealed_threshold": self.committee.threshold if self.committee else None}


@dataclass(frozen=True)
class Sealing:
    option: str  # the setting that names the path
    open_path: str  # the one that an error offers
    # The settings that the sealed path has no use for, each with an open path that has.
    unused: Mapping[str, str] = field(default_factory=dict)
    by_default: bool = True
    largest_threshold: float = math.inf

    def asked(self, settings: Settings) -> str:
        path = str(getattr(settings, self.option, SEALED))
        return SEALED if path == "auto" and self.by_default else path

    def taking(self, path: str, settings: Settings) -> Settings:
        return settings.model_copy(update={self.option: path})

    def conflict(self, settings: Settings) -> str | None:
        if self.asked(settings) != SEALED:
            return None
        if settings.scheme != "shamir":
            return self._cannot(f"it takes --scheme shamir, not {settings.scheme}")
        if settings.threshold > self.largest_threshold:
            return self._cannot(f"it takes a --threshold of up to {self.largest_threshold}")
        if settings.verify:
            return self._cannot("--verify has no checks for it")
        for name, path in self.unused.items():
            if getattr(settings, name, None) != getattr(Settings(), name, None):
                return self._cannot(f"it has no --{name.replace('_', '-')}", path)
        return None

    def choose(
        self, settings: Settings, committee: Seats | None, too_large: str | None = None
    ) -> Choice:
        """From public facts alone, so every peer chooses alike."""
        if self.asked(settings) != SEALED:
            return Choice(settings)
        obstacle = too_large or (None if committee else TOO_FEW)
        if problem := self.conflict(settings) or (obstacle and self._cannot(obstacle)):
            raise InputError(f"{problem}.", public=f"{problem}.")
        return Choice(self.taking(SEALED, settings), committee)

    def _cannot(self, obstacle: str, path: str | None = None) -> str:
        return (
            f"sealed computation cannot run: {obstacle}. Change that, or ask for "
            f"--{self.option} {path or self.open_path}, which discloses more"
        )


def of_iteration(open_path: str, *, by_default: bool = True) -> Sealing:
    unused = ("mode", "max_staleness", "omega", "rounds", "start", "scale", "key_bits")
    each = dict.fromkeys(unused, open_path)
    return Sealing("method", open_path, each, by_default, LARGEST_THRESHOLD)
