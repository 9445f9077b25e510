"""A study's answers at the analyst: every member's parts, opened and put together."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np

from peer.arrays import Floats
from peer.errors import JobError
from peer.ids import name_peers
from peer.net import envelopes
from peer.net.identity import Identity
from peer.net.messages import Finished
from peer.net.question import Question, SignedQuestion, Verdict
from peer.stats.analysis import Analysis
from peer.store.results import Id, Result
from peer.studies.plans import FLOW, analyses_of
from peer.text import listed

_AGREEMENT = 1e-9
_ROUGH = (
    "this answer is rough: it is blurred, and rounded to half a standard error, since with more "
    "digits it would tell too much of one person beside the earlier ones."
)


class Answer(NamedTuple):
    verdict: Verdict
    result: Result | None
    cautions: Sequence[str]


@dataclass(frozen=True)
class Answers:
    question: Question
    report: dict[str, Any]
    each: Mapping[str, Answer]
    flow: Answer | None

    def tally(self) -> str:
        states = Counter(answer.verdict.state for answer in self.each.values())
        order = get_args(Verdict.model_fields["state"].annotation)
        return listed([f"{states[state]} {state}" for state in order if states[state]])

    def way_out(self, name: str) -> str:
        """For one that is held."""
        job = self.question.job
        return (
            f"All the operators together can let it out, with `peer approve {job} --release "
            f"{name}`. Then get it with `peer study fetch {job}`."
        )


def open_answers(signed: SignedQuestion, done: Finished, analyst: Identity) -> Answers:
    question = envelopes.read(signed)
    if silent := question.members.keys() - done.answers.keys():
        raise JobError(
            f"the job is done, but the bootstrap has no answer from {name_peers(silent)}. Tell the "
            "organiser, and ask again."
        )
    replies = [
        envelopes.open_(done.answers[peer], peer, signed, analyst)
        for peer in sorted(question.members)
    ]
    analyses = analyses_of(question)
    names = [*analyses] or [*question.planned]
    if any([*reply] != names for reply in replies):
        raise JobError("the peers have answered different analyses. One of them is faulty.")
    each = {n: _answer(analyses.get(n), [reply[n] for reply in replies]) for n in names}
    # The rest of the report is on the bootstrap's word.
    report: dict[str, Any] = done.report | question.for_report() | {"cautions": []}
    flow = each.pop(FLOW, None)
    return Answers(question, report, each, flow)


def _answer(analysis: Analysis | None, replies: Sequence[envelopes.Reply]) -> Answer:
    verdict = replies[0].verdict
    if any(reply.verdict != verdict for reply in replies):
        raise JobError("the peers' verdicts differ. One of them is faulty.")
    cautions = [*dict.fromkeys(text for reply in replies for text in reply.cautions)]
    if not verdict.is_out:
        return Answer(verdict, None, cautions)
    if analysis and any(reply.draft for reply in replies):
        result, more = analysis.concluded([reply.draft or b"" for reply in replies])
    else:
        result, more = _joined(replies), []
    return Answer(verdict, result, [*[_ROUGH] * (verdict.state == "rough"), *cautions, *more])


def _joined(replies: Sequence[envelopes.Reply]) -> Result:
    """A row that several peers send must be the same from all, but for a sum's last digits."""
    rows: dict[Id, Floats] = {}
    for reply in replies:
        slack = _AGREEMENT * np.abs(reply.values).max(initial=0, where=np.isfinite(reply.values))
        for id_, row in zip(reply.ids, reply.values, strict=True):
            first = rows.setdefault(id_, row)
            if first.shape != row.shape or not np.allclose(first, row, 0, slack, equal_nan=True):
                raise JobError(f"the peers' answers differ for {id_!r}. One of them is faulty.")
    if len({len(row) for row in rows.values()}) > 1:
        raise JobError("the peers' results have different numbers of columns. Make them agree.")
    headings, summary = replies[0].headings, dict(replies[0].summary or {})
    if not all(_alike(summary, reply.summary or {}) for reply in replies):
        raise JobError("the peers' summaries differ. One of them is faulty.")
    return Result(list(rows), np.array(list(rows.values())), headings=headings, summary=summary)


def _alike(a: object, b: object) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return _alike([*a], [*b]) and _alike([*a.values()], [*b.values()])
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)
    return a == b
