"""What a job declares. Each package here has a `job.py`, whose `JOB` is a `GraphJob`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Self

from peer.jobs.inputs import OwnInput, WholeInput
from peer.jobs.openings import NEIGHBOURHOOD, TERMS, TOPOLOGY, Opening
from peer.jobs.outlines import Description
from peer.jobs.part import Part, Problem
from peer.jobs.queries import Query
from peer.jobs.sealing import SEALED, Choice, Sealing
from peer.net.model import Model
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays

OF_EVERY_JOB = frozenset(
    {"job", "scheme", "verify", "threshold", "thresholds", "committee", "relay", "timeout"}
)
# Groups of the settings that only some jobs have a use for.
ANY_SCHEME = frozenset({"key_bits"})
ITERATION = frozenset({"tol", "max_rounds", "start", "scale"})
STATIONARY = frozenset({"mode", "max_staleness", "omega", "rounds", "noise"})

WEIGHTS_AT_RECEIVER = "Each receiver keeps its weights. Senders never see them."


class Options(Model):
    """A job's own settings. Each field is a flag, with its `title` as the value's name."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        own = settings.model_extra or {}
        return cls.model_validate({name: own[name] for name in cls.model_fields.keys() & own})


class Limits(Model):
    """A job's own entries in an operator's policy."""

    @classmethod
    def admitting(cls, settings: Settings, *, local: bool) -> Self:
        """`local` is for a network on one machine, where the caller is every operator."""
        return cls()

    def applied_to(self, part: Part) -> Part:
        """The part, told of any limits that it must keep as it runs."""
        return part

    def objection(self, settings: Settings) -> str | None:
        return None


class Job(ABC):
    """What the settings, the policy and the reports need to know."""

    query: type[Query] | None = None  # of a question, if a network of tables can run it
    options: type[Options] = Options
    limits: type[Limits] = Limits
    methods: tuple[str, ...] = ()  # if only some of `--method` are for it
    takes: frozenset[str]  # the shared settings that apply, beyond those that always do

    public_ids = False  # whether the organiser may see which ids each peer holds
    needs_products = False  # if so, committees are made large enough for them
    may_multiply = False
    senders_know_terms = False  # whether only senders know which terms are in a sum
    results_show_sums = False  # whether a peer's result gives it sums over others, even if sealed
    sealing: Sealing | None = None

    @abstractmethod
    def opens(self, settings: Settings) -> list[Opening]:
        """All that it lets anyone read, beyond what every job does. A test holds it to this."""

    @abstractmethod
    def discloses_weights(self, settings: Settings) -> str:
        """Who learns what of its matrix, in sentences."""

    def uses(self, setting: str) -> bool:
        return setting in OF_EVERY_JOB | self.takes or setting in self.options.model_fields

    def spelt_out(self, settings: Settings) -> dict[str, Any]:
        """For a file that people edit: only the settings that it uses."""
        table = settings.model_dump(mode="json", exclude_none=True)
        return {name: value for name, value in table.items() if self.uses(name)}

    def opened(self, settings: Settings) -> list[Opening]:
        return [TOPOLOGY, NEIGHBOURHOOD, *self.opens(settings), *[TERMS] * (not settings.private)]

    def lone_reader(self, settings: Settings) -> str | None:
        """Who can work out others' data from what is opened to it alone, however safe each sum."""
        return None

    def committee_reads(self) -> str:
        """What T members of a sealed computation's committee could read together."""
        return "what is sealed"

    def audit_notes(self, settings: Settings) -> list[str]:
        return []

    def conflict(self, settings: Settings) -> str | None:
        """Why it cannot run with these settings, whatever the input."""
        if self.methods and settings.method not in ("auto", *self.methods):
            return f"{settings.job} takes --method {' or '.join(self.methods)}"
        return self.sealing.conflict(settings) if self.sealing else None

    def warnings(self, settings: Settings) -> list[str]:
        return []

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        """Lines about the facts that only this job reports."""
        return []

    def doubts(self, report: Mapping[str, Any]) -> list[str]:
        """Warnings that those facts call for."""
        return []

    def is_sealed(self, settings: Settings) -> bool:
        return self.sealing is not None and self.sealing.asked(settings) == SEALED

    def opens_by_name(self, settings: Settings) -> bool:
        """Whether it departs from a sealed default."""
        return bool(self.sealing and self.sealing.by_default) and not self.is_sealed(settings)

    def takes_neighbour_sums(self, settings: Settings) -> bool:
        return not self.is_sealed(settings)

    def iterates(self, settings: Settings) -> bool:
        """Whether it does so in the open, from a start."""
        return "start" in self.takes and not self.is_sealed(settings)

    def starts_from_zero(self, settings: Settings) -> bool:
        return self.iterates(settings) and not settings.masked_start


class GraphJob(Job):
    """One that a fixed network can be made for."""

    whole_input: type[WholeInput]  # the arguments of `peer run`, `split` and `audit`
    description: type[Description]  # of `bootstrap init`
    own_input: type[OwnInput]  # of `peer init`
    to_save_memory = "Use less data"

    @abstractmethod
    def load(self, peer: int, arrays: Arrays) -> Part:
        """Undo `Part.arrays`. Raise ValueError, KeyError or TypeError for any other arrays."""

    def hubs(self, problem: Problem, peers: int, settings: Settings) -> Collection[int]:
        """The peers that a split links to all others, whatever their data."""
        return ()

    def contacts(self, part: Part, settings: Settings) -> set[int]:
        """The peers that its input makes it need links to."""
        return part.flows(settings).peers()

    def memory(self, problem: Problem, parts: Mapping[int, Part], choice: Choice) -> dict[int, int]:
        """`Part.memory` for each peer, with whatever the whole problem adds to that."""
        return {peer: part.memory(choice) for peer, part in parts.items()}
