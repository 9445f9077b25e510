"""Choosing between a job's sealed path and an open one, which discloses more."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from peer.errors import InputError
from peer.net.messages import Facts
from peer.net.settings import Settings
from peer.schemes.sealed.committee import SealedCommittee

AUTO, SEALED = "auto", "sealed"
_TOO_FEW = "it takes three processes that are each linked to every peer"


def not_sealed(obstacle: str | None) -> list[str]:
    return [f"this job cannot be sealed, since {obstacle}."] if obstacle else []


class Choice(NamedTuple):
    settings: Settings  # with the path that is taken in place of auto
    committee: SealedCommittee | None = None  # if that is the sealed one
    obstacle: str | None = None  # why auto could not take it

    def warnings(self) -> list[str]:
        return not_sealed(self.obstacle)

    def facts(self) -> Facts:
        threshold = self.committee.threshold if self.committee else None
        return {"sealed_threshold": threshold, "not_sealed": self.obstacle}


@dataclass(frozen=True)
class Sealing:
    option: str  # the setting that names the path
    fallback: str
    unsuited: Callable[[Settings], str | None]  # why the job's own settings rule the sealed one out

    def asked(self, settings: Settings) -> str:
        return str(getattr(settings, self.option, AUTO))

    def taking(self, path: str, settings: Settings) -> Settings:
        return settings.model_copy(update={self.option: path})

    def conflict(self, settings: Settings) -> str | None:
        if self.asked(settings) == SEALED and (obstacle := self._obstacle(settings)):
            return self.cannot(obstacle)
        return None

    def choose(
        self, settings: Settings, committee: SealedCommittee | None, too_large: str | None = None
    ) -> Choice:
        """From public facts alone, so every peer chooses alike."""
        if (asked := self.asked(settings)) not in (AUTO, SEALED):
            return Choice(settings)
        obstacle = self._obstacle(settings) or too_large or (None if committee else _TOO_FEW)
        if obstacle is None:
            return Choice(self.taking(SEALED, settings), committee)
        if asked == SEALED:
            problem = f"{self.cannot(obstacle)}."
            raise InputError(problem, public=problem)
        return Choice(self.taking(self.fallback, settings), None, obstacle)

    def as_run(self, settings: Settings, report: Mapping[str, Any]) -> Settings:
        return self.taking(report[self.option], settings)

    def _obstacle(self, settings: Settings) -> str | None:
        if settings.scheme != "shamir":
            return f"it takes --scheme shamir, not {settings.scheme}"
        return "--verify has no checks for it" if settings.verify else self.unsuited(settings)

    def cannot(self, obstacle: str) -> str:
        return (
            f"sealed computation cannot run: {obstacle}. Change that, or accept what "
            f"--{self.option} {self.fallback} discloses"
        )
