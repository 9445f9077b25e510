"""A study as its analyst writes it: a TOML file, or the same as a dict."""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import Field, StrictBool

from peer.errors import InputError
from peer.net.dictionary import Heading
from peer.net.model import NAME, Model, Name, PeerId
from peer.net.question import DEFAULT_TABLE, MOST_ANALYSES, Plan, Planned, Values
from peer.stats import derived
from peer.stats.expressions.parsing import parse
from peer.store import storage
from peer.studies.plans import analyses_in
from peer.text import split_names

_LONGEST = 2**20  # in bytes


class _Written(Model):
    title: str = Field(min_length=1, max_length=300)
    purpose: str = Field(min_length=1, max_length=10_000)
    cohort: str | None = None
    table: Name = DEFAULT_TABLE
    without: tuple[PeerId, ...] = ()
    share: StrictBool = False
    derive: dict[Heading, str] = Field(default_factory=dict, max_length=derived.MOST_DERIVED)
    analyses: dict[str, Values] = Field(min_length=1, max_length=MOST_ANALYSES)


@dataclass(frozen=True)
class Study:
    source: Path
    plan: Plan
    table: str
    without: tuple[int, ...]
    share: bool

    @classmethod
    def read(cls, given: Path | Mapping[str, Any]) -> Self:
        """Checked as far as it can be with no dictionary."""
        source = given if isinstance(given, Path) else Path("the study")
        if isinstance(given, Path) and given.is_file() and given.stat().st_size > _LONGEST:
            raise InputError(f"{given} has over {_LONGEST:,} bytes, which is too long for a study.")
        table = storage.load_table(given) if isinstance(given, Path) else _as_json(given)
        written = storage.checked(source, table, _Written)
        with _faults_of(source):
            analyses = {name: _planned(name, flags) for name, flags in written.analyses.items()}
            _check_parts(written)
            plan = Plan(
                **written.model_dump(include={"title", "purpose", "cohort", "derive"}),
                analyses=analyses,
            )
            analyses_in(plan)
        return cls(source, plan, written.table, written.without, written.share)

    def faults(self) -> contextlib.AbstractContextManager[None]:
        return _faults_of(self.source)


@contextlib.contextmanager
def _faults_of(source: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _as_json(given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        table: dict[str, Any] = json.loads(json.dumps(dict(given), allow_nan=False))
    except (TypeError, ValueError):
        raise InputError("a study holds only text, numbers, lists and dicts.") from None
    return table


def _planned(name: str, flags: Values) -> Planned:
    if not re.fullmatch(NAME, name):
        raise InputError(
            f"{name[:70]!r} cannot name an analysis, since it will name its files. Use up to 64 "
            "letters, digits, _ and -."
        )
    job, query = flags.get("job"), {flag: value for flag, value in flags.items() if flag != "job"}
    if not (isinstance(job, str) and re.fullmatch(NAME, job)):
        raise InputError(f'analyses.{name} needs a job, as in job = "glm".')
    if isinstance(columns := query.get("columns"), str):  # as on the command line
        query["columns"] = [*split_names(columns)]
    return Planned(job=job, query=query)


def _check_parts(written: _Written) -> None:
    ((name, times),) = Counter(map(str.lower, written.analyses)).most_common(1)
    if times > 1:
        raise InputError(f"two analyses are called {name}, but for case. Rename one.")
    with derived.faults_of("cohort"):
        if written.cohort is not None:
            parse(written.cohort)
    with derived.faults_of("[derive]"):
        derived.checked_definitions(written.derive)
