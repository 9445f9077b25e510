"""How `describe` is asked, what it opens, and how it is drawn."""

from collections.abc import Collection, Sequence
from functools import partial
from itertools import groupby
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from peer.arrays import Flags
from peer.jobs.openings import PEERS, Opening, SealedResult
from peer.jobs.queries import check_distinct, public_error
from peer.net.dictionary import MOMENTS, Dictionary, Heading, Types
from peer.stats.analysis import LEVELS, MOST_COLUMNS, ColumnsAnalysis, Prepared
from peer.stats.charts import Chart, Layout
from peer.stats.cohort import Cohort
from peer.stats.describe.comparison import compared, is_comparison
from peer.stats.describe.exact import conclude_exactly, prepare_description
from peer.stats.describe.private import (
    Declared,
    are_bounds,
    conclude_privately,
    describe_privately,
    undeclared,
)
from peer.stats.describe.table_one import table_one
from peer.stats.drafts import Concluded, Known, Opened
from peer.stats.guards import MOST_LEVELS
from peer.store.frames import Frame
from peer.store.results import Result, id_parts
from peer.text import folded, listed, split_names

_MOST_DRAWN = 120
_Levels = Annotated[tuple[Heading, ...], Field(min_length=1, max_length=MOST_LEVELS)]


class Describe(ColumnsAnalysis):
    """Counts, means, quantiles and histograms of the pooled rows."""

    opens = (
        LEVELS,
        Opening("cells", PEERS, "which cells are empty or small"),
        Opening("counts", PEERS, "how many values each column of numbers has in each group"),
        Opening(
            "quantiles",
            PEERS,
            "the two values that each quantile lies between, to its digits. With --compare, those "
            "of all the groups together too",
        ),
        Opening(
            "moments",
            PEERS,
            "the blurred deviations, which set those digits. For a histogram of a column whose "
            "quantiles are all withheld or equal, the blurred means too",
        ),
        SealedResult("result", PEERS, "the result. With --epsilon, only that and the terms"),
    )

    by: Heading | None = Field(None, title="C", description="Describe each level of C apart.")
    compare: bool = Field(
        False,
        description="With --by: add percentages, a total, tests and standardised differences.",
    )
    bins: int = Field(
        10, ge=0, le=100, title="N", description="The most bins of a histogram, or 0 for none."
    )
    epsilon: float | None = Field(
        None, ge=0.001, le=100, title="E", description="Add noise for ε-differential privacy."
    )
    bounds: dict[Heading, tuple[float, float]] = Field(
        default_factory=dict,
        max_length=MOST_COLUMNS,
        title="C=LOW:HIGH",
        description="With --epsilon: clip the numbers in C to these. Default: the dictionary's.",
    )
    levels: dict[Heading, _Levels] = Field(
        default_factory=dict,
        max_length=MOST_COLUMNS,
        title="C=A,B",
        description="With --epsilon: the levels of C to count. Default: the dictionary's.",
    )

    @field_validator("bounds", mode="before")
    @classmethod
    def _read_bounds(cls, given: Any) -> Any:
        if not isinstance(given, list):
            return given
        parts = [text.rpartition("=") for text in given]
        check_distinct([name for name, _, _ in parts], "--bounds C=LOW:HIGH")
        try:
            ends = {name: text.split(":") for name, _, text in parts}
            return {name: (float(low), float(high)) for name, (low, high) in ends.items()}
        except ValueError:
            raise ValueError("should be a column and two numbers, as in age=18:90") from None

    @field_validator("levels", mode="before")
    @classmethod
    def _read_levels(cls, given: Any) -> Any:
        if not isinstance(given, list):
            return given
        parts = [text.partition("=") for text in given]
        if not all(text for _, _, text in parts):
            raise ValueError("should be a column and its levels, as in sex=female,male")
        check_distinct([name for name, _, _ in parts], "--levels")
        return {name: split_names(text) for name, _, text in parts}

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_distinct([*(self.columns or ()), *self._grouping], "--columns and --by")
        if self.compare and self.by is None:
            raise ValueError("--compare needs groups to compare. Add --by C")
        if self.compare and self.epsilon is not None:
            raise ValueError(
                "--compare cannot go with --epsilon, as its tests do not allow for noise. Drop one"
            )
        if self.epsilon is None:
            if self.bounds or self.levels:
                raise ValueError("--bounds and --levels are for --epsilon. Add it, or drop them")
            return self
        check_distinct([*self.bounds, *self.levels], "--bounds and --levels")
        for name, levels in self.levels.items():
            check_distinct(levels, f"the --levels of {name!r}")
        for name, (low, high) in self.bounds.items():
            if not are_bounds(low, high):
                raise ValueError(f"the --bounds of {name!r} should rise, and be within ±1e100")
        named = self.columns or self._declared
        if unused := [repr(name) for name in self._declared if name not in named]:
            raise ValueError(f"{listed(unused)} must be in --columns too, or not be declared")
        return self

    @property
    def _grouping(self) -> list[str]:
        return [] if self.by is None else [self.by]

    @property
    def _declared(self) -> list[str]:
        return [name for name in (*self.bounds, *self.levels) if name != self.by]

    def completed(self, offered: Types, members: Collection[int]) -> Self:
        if self.columns:
            return self
        types = self.candidates(offered, members)
        usable = [n for n in types if self.epsilon is None or types[n].kind not in MOMENTS]
        return self.with_columns(self._declared or [name for name in usable if name != self.by])

    def studied(self) -> Sequence[str]:
        return [*super().studied(), *self._grouping]

    def check(self, dictionary: Dictionary, members: Collection[int]) -> None:
        if self.epsilon is not None and dictionary.drafted:
            declared = {*self.bounds, *self.levels}
            if lacking := [name for name in self.studied() if name not in declared]:
                why = "Or give a --dictionary: one that is drafted from the rows would tell of them"
                raise undeclared(lacking, why)
        super().check(dictionary, members)
        types = self.all_types(dictionary.types, members)
        for name, given in self._noise(types).levels.items() if self.epsilon else ():
            # A draft lacks any level that no row has.
            known = types[name].levels
            near = {*map(folded, known)}
            for level in (level for level in given if known and level not in known):
                if not dictionary.drafted or folded(level) in near:
                    choice = listed([*map(repr, known)], 10, "or")
                    raise public_error(f"{name!r} has no level {level!r}. Give --levels {choice}.")

    def check_types(self, types: Types) -> None:
        if self.by is not None and self.by not in self.levels and not types[self.by].as_levels():
            raise public_error(
                f"--by needs levels, and the dictionary gives {self.by!r} none, nor a short range "
                "of integers. Derive some, as with cut() or year()."
            )

    def _noise(self, types: Types) -> Declared:
        return Declared(self.bounds, self.levels).for_columns(super().studied(), self.by, types)

    def spends(self) -> float | None:
        return self.epsilon

    def in_words(self) -> str:
        by = "" if self.by is None else f", by {self.by}"
        noise = "" if self.epsilon is None else f", with noise for ε = {self.epsilon:g}"
        tests = ", with totals, tests and standardised differences" * self.compare
        return f"counts, means and quantiles of {listed(super().studied())}{by}{noise}{tests}"

    def method(self) -> str:
        if self.compare:
            return (
                "Groups were summarised by counts and percentages, or by means, deviations and "
                "quantiles. They were compared by chi-squared tests (with a continuity correction "
                "for 2 by 2 tables), one-way analysis of variance and standardised differences."
            )
        if self.epsilon is None:
            return "Variables were summarised by counts, or by means, deviations and quantiles."
        return f"A summary was differentially private, with ε = {self.epsilon:g}."

    def usable(self, frame: Frame) -> Flags:
        return frame.complete(self._grouping)

    async def prepare(self, cohort: Cohort) -> Prepared:
        names, epsilon = super().studied(), self.epsilon
        cohort.frame = cohort.frame[cohort.kept_by(self.filter)]
        if epsilon is None:
            return await prepare_description(
                cohort, names, self.by, self.bins, compare=self.compare
            )
        # No rule looks at the rows, since a refusal would be an answer with no noise.
        noisy = partial(describe_privately, cohort, names, self.by, self.bins)
        declared = self._noise(cohort.frame.types)
        return Prepared([], lambda blur: noisy(declared, epsilon, blur.source))

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        if self.epsilon is not None:
            return conclude_privately(known, opened, self.bins, self.epsilon)
        result, cautions = conclude_exactly(known, opened)
        if not self.compare:
            return result, cautions
        result, more = compared(result, known)
        return result, [*cautions, *more]

    @classmethod
    def layout(cls, result: Result) -> Layout | None:
        return table_one(result) if is_comparison(result) else None

    @classmethod
    def charts(cls, result: Result) -> list[Chart]:
        if is_comparison(result):
            return []
        ids, charts = [*map(id_parts, result.ids)], []
        cells = [k for k, id_ in enumerate(ids) if id_[-1].startswith("count[")]
        columns = [*dict.fromkeys(id_[-2] for id_ in ids)]
        cells.sort(key=lambda k: columns.index(ids[k][-2]))
        for (*group, column), run in groupby(cells, lambda k: ids[k][:-1]):
            value, *ends = result.values[rows := [*run]].T
            labels = [ids[k][-1].removeprefix("count[")[:-1] for k in rows]
            title = ": ".join([column, *group])
            charts.append(Chart(title, labels, value, (ends[0], ends[1]) if ends else None))
        return charts[:_MOST_DRAWN]
