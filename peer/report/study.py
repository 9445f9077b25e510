"""A study's page: the flow of its rows, a paragraph of methods, and each analysis."""

import re
from collections.abc import Iterator
from importlib import metadata
from itertools import chain
from typing import Any

from peer.report.answer import shown
from peer.report.grids import figure
from peer.report.page import template
from peer.stats.analysis import Analysis
from peer.store.record import timestamp
from peer.studies.answers import Answers
from peer.studies.plans import analyses_of
from peer.text import listed


def render(answers: Answers) -> str:
    question, analyses = answers.question, analyses_of(answers.question)
    plan, flow = question.plan, answers.flow
    counts = flow.result.values[:, 0].tolist() if flow and flow.result else []
    return template("study.html").render(
        title=plan.title if plan else question.settings.job,
        plan=plan,
        question=question,
        asked=timestamp(question.asked)[:10],
        rehearsed=answers.report.get("rehearsed"),
        cautions=answers.report["cautions"],
        tally=answers.tally(),
        flow=[figure(rows) or "withheld" for rows in counts],
        flow_is_rough=bool(flow and flow.verdict.state == "rough"),
        methods=" ".join(_methods(answers)),
        sections=[_section(answers, name, analyses.get(name)) for name in answers.each],
    )


def _section(answers: Answers, name: str, analysis: Analysis | None) -> dict[str, Any]:
    (verdict, result, cautions), planned = answers.each[name], answers.question.planned[name]
    summary, where = result.summary if result else {}, planned.query.get("where")
    return {
        "name": name,
        "what": analysis.in_words() if analysis else f"the job {planned.job}",
        "where": " and ".join(map(str, where)) if isinstance(where, list) else where,
        "derive": planned.query.get("derive") or {},
        "verdict": verdict,
        "way_out": answers.way_out(name) if verdict.state == "held" else None,
        "cautions": cautions,
        "rows": [figure(summary[n]) if n in summary else "" for n in ("rows_dropped", "rows_used")],
        "shown": result and shown(type(analysis) if analysis else Analysis, result),
    }


def _methods(answers: Answers) -> Iterator[str]:
    question, plan = answers.question, answers.question.plan
    given = [name for name, one in answers.each.items() if one.verdict.is_out]
    analyses = {n: a for n, a in analyses_of(question).items() if n in given}
    by_state: dict[str, list[str]] = {}
    for name, (verdict, _, _) in answers.each.items():
        by_state.setdefault(verdict.state, []).append(f"“{name}”")
    yield (
        f"The records of {len(question.members)} sites were analysed together with peersum "
        f"{metadata.version('peersum')}, by secure multi-party computation with Shamir's secret "
        "sharing, so that no site saw another's records."
    )
    if plan and plan.cohort:
        yield f"The cohort was the records with {plan.cohort}."
    yield "The analyses were fixed before any was run."
    sentences = (re.split(r"(?<=\.) ", analysis.method()) for analysis in analyses.values())
    yield from dict.fromkeys(chain.from_iterable(sentences))
    if any(not analysis.spends() for analysis in analyses.values()):
        yield "Rare levels were merged or left out, and counts of a few people were withheld."
        if answers.report.get("blurred"):
            yield (
                "To protect individuals, estimates were perturbed by random weights, by about 0.02 "
                "standard errors, and rounded to the second digit of their standard errors."
            )
    if rough := by_state.get("rough"):
        yield (
            f"In {listed(rough, 200)}, the perturbation was about 0.14 standard errors, estimates "
            "were rounded to at most half a standard error, and counts to 5."
        )
    if released := by_state.get("released"):
        yield f"The sites exempted {listed(released, 200)} from the disclosure check."
    if held := by_state.get("held"):
        yield f"The disclosure check withheld {listed(held, 200)}."
