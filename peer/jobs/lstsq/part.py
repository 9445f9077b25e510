"""Least squares. A peer holds rows of R and b, and gets the coefficients of the columns it uses."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.jobs.guards import ModelGuards
from peer.jobs.lstsq.cgls import fit_by_cgls
from peer.jobs.lstsq.guards import UNGUARDED
from peer.jobs.lstsq.options import SEALING, LeastSquaresOptions, too_wide
from peer.jobs.lstsq.sealed import fit_sealed, sealed_memory
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.queries import public_error
from peer.jobs.sealing import Choice
from peer.methods.node import Node
from peer.methods.normal_equations import singular
from peer.methods.rows import Entries
from peer.methods.sealed_solve import Dependent
from peer.methods.start import LARGEST
from peer.net.settings import Settings
from peer.sealed.seats import Seats
from peer.store.results import Result

# What cgls keeps for each entry of R: the entry with its place, and it in two sparse matrices.
_ENTRY_BYTES = 96


@dataclass(frozen=True)
class Observations(Part):
    """However they are stored."""

    peer: int
    unknowns: Indices  # the columns that this peer owns
    names: Sequence[str]  # of the columns that it owns or uses
    width: int
    unpenalised: int  # the id of a column that the ridge leaves alone, or 0
    is_table: bool
    guards: ModelGuards = field(default=UNGUARDED, kw_only=True)

    @abstractmethod
    def used(self) -> Indices:
        """The ids of the columns that `names` names."""

    @abstractmethod
    def augmented(self) -> "Floats | Sparse":
        """[R | b]"""

    @abstractmethod
    def as_entries(self) -> tuple[Entries, Floats]:
        """R and b."""

    @abstractmethod
    def numbers(self) -> Iterable[Floats]:
        """All that it stores of R and b."""

    @property
    @abstractmethod
    def targets(self) -> int:
        """How many columns b has."""

    def check(self, settings: Settings) -> None:
        if settings.method not in ("auto", "sealed", "cgls") or not settings.exact:
            raise public_error("lstsq runs only --method sealed or cgls, and not under perturb.")
        sizes = (max(array.max(initial=0), -array.min(initial=0)) for array in self.numbers())
        if any(size > LARGEST for size in sizes):
            raise InputError(f"a value over {LARGEST:g} would overflow. Rescale the input.")

    def choose(self, settings: Settings, committee: Seats | None) -> Choice:
        return SEALING.choose(settings, committee, too_wide(self.width, table=self.is_table))

    def memory(self, choice: Choice) -> int:
        if choice.committee is None:
            return _ENTRY_BYTES * sum(array.size for array in self.numbers())
        member = self.peer in choice.committee.members
        return sealed_memory(self.width + self.targets, member=member)

    async def run(self, node: Node, settings: Settings) -> Outcome:
        choice = self.choose(settings, node.seats)
        columns = np.arange(1, self.width + 1)
        ridge = (LeastSquaresOptions.of(settings).ridge or 0.0) * (columns != self.unpenalised)
        if choice.committee is None:
            found = await fit_by_cgls(node, self.unknowns, *self.as_entries(), ridge, settings)
            facts = found.facts | choice.facts() | {"method": "cgls"}
            return Outcome(Result(self.names, found.x), facts, found.warnings)

        node.progress.report(0, None)
        wanted, names = np.isin(columns, self.used()), self._names()
        try:
            x = await fit_sealed(node, self.augmented(), ridge, wanted, self.guards, names)
        except Dependent as found_dependent:
            raise singular(names, found_dependent) from None
        facts = direct_facts(3) | choice.facts() | {"method": "sealed"}
        return Outcome(Result(self.names, x), facts)

    def _names(self) -> list[str]:
        """Those of R, and then any of b."""
        names = {k: f"column {k}" for k in range(1, self.width + 1)}
        if self.is_table:
            known = zip(self.used().tolist(), self.names, strict=True)
            names |= {k: f"the column {name[:40]!r}" for k, name in known}
        if self.unpenalised:
            names[self.unpenalised] = "the intercept"
        targets = [f"target {k}" for k in range(1, self.targets + 1)]
        return [*names.values(), *(["the target"] if self.targets == 1 else targets)]
