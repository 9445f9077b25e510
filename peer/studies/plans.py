"""From a question to its analyses. The analyst and each member work these out alike."""

import contextlib
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from peer.catalogue import STUDY_JOBS, analysis_for, job_named
from peer.errors import InputError
from peer.job_settings import make_query
from peer.jobs.queries import Query, public_error
from peer.net.dictionary import Dictionary, Types
from peer.net.model import describe
from peer.net.question import Plan, Planned, Question
from peer.stats import derived
from peer.stats.analysis import Analysis
from peer.stats.expressions.parsing import columns_of
from peer.stats.flow import Flow
from peer.text import listed

FLOW = "the cohort"  # no analysis of a study's own can have this name
_DASHES = re.compile(r"(?<!\S)--(?=[a-z]{2})")


def queries_of(question: Question) -> dict[str, Query]:
    """By name, in the order in which they are checked."""
    if question.plan:
        return dict(analyses_in(question.plan))
    return {question.settings.job: make_query(job_named(question.settings.job), question.query)}


def analyses_of(question: Question) -> dict[str, Analysis]:
    """There are none in a job on the members' links."""
    found = {name: analysis_for(q, question.settings) for name, q in queries_of(question).items()}
    return {name: analysis for name, analysis in found.items() if analysis}


def analyses_in(plan: Plan) -> dict[str, Analysis]:
    found = {name: _analysis_in(plan, name, planned) for name, planned in plan.analyses.items()}
    if all(analysis.spends() for analysis in found.values()):
        return found  # the flow's counts have no noise
    return {FLOW: _pruned(_made(Flow, plan, "cohort", {})), **found}


def _analysis_in(plan: Plan, name: str, planned: Planned) -> Analysis:
    """With the study's cohort, and those of its derived columns that it may use."""
    if planned.job not in STUDY_JOBS:
        choice = listed([*STUDY_JOBS], joint="or")
        raise public_error(f"analyses.{name}: a study has no job {planned.job}. Give {choice}.")
    analysis = _made(STUDY_JOBS[planned.job], plan, f"analyses.{name}", planned.query)
    return analysis if analysis.takes_defaults else _pruned(analysis)


def completed(plan: Plan, dictionary: Dictionary, offered: Types, members: Collection[int]) -> Plan:
    """Checked against the dictionary, and with any default columns taken from those `offered`."""
    analyses = dict(plan.analyses)
    for name, planned in plan.analyses.items():
        if (analysis := _analysis_in(plan, name, planned)).takes_defaults:
            with _faults_of(name):
                columns = analysis.completed(offered, members).model_dump(mode="json")["columns"]
            analyses[name] = Planned(job=planned.job, query=planned.query | {"columns": columns})
    plan = plan.model_copy(update={"analyses": analyses})
    check_all(analyses_in(plan), dictionary, members, named=True)
    return plan


def check_all(
    queries: Mapping[str, Query], dictionary: Dictionary, members: Collection[int], *, named: bool
) -> None:
    """If they are `named`, an error says which is at fault."""
    for name, query in queries.items():
        with _faults_of(name) if named else contextlib.nullcontext():
            if query.used() or not isinstance(query, Flow):
                query.check(dictionary, members)


def columns_used(queries: Mapping[str, Query]) -> list[str]:
    return [*dict.fromkeys(column for query in queries.values() for column in query.used())]


@contextlib.contextmanager
def _faults_of(name: str) -> Iterator[None]:
    """A study's file spells the flags with no dashes."""
    try:
        yield
    except InputError as error:
        place = "cohort" if name == FLOW else f"analyses.{name}"
        raise public_error(f"{place}: {_DASHES.sub('', str(error))}") from None


def _made(kind: type[Analysis], plan: Plan, place: str, flags: Mapping[str, Any]) -> Analysis:
    try:
        own = kind.model_validate(flags)
        if twice := plan.derive.keys() & own.derive.keys():
            raise public_error(f"{place}: [derive] has {min(twice)!r} already. Rename one.")
        filters = [text for text in (plan.cohort, own.where) if text is not None]
        more = {"where": filters or None, "derive": plan.derive | own.derive}
        return kind.model_validate({**flags, **more})
    except ValidationError as error:
        name, fault = describe(error)
        if "not a known setting" in fault:
            fault += f". Its job takes {listed([*kind.model_fields], joint='or')}"
        raise public_error(f"{place}: {f'{name} {fault}'.strip()}.") from None


def _pruned(analysis: Analysis) -> Analysis:
    filtered = [] if analysis.filter is None else columns_of(analysis.filter)
    needed = derived.needed(analysis.derive, [*analysis.studied(), *filtered])
    return analysis.model_copy(update={"derive": needed})
