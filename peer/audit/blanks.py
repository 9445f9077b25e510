"""What the audit makes of the results that a job leaves blank."""

from collections import defaultdict
from collections.abc import Mapping

from peer.daemon.policy import Policy
from peer.jobs.base import Job
from peer.jobs.lone_values import LoneLimits, Source, Withholding, WithholdingJob, blank_rows
from peer.jobs.part import Part
from peer.text import count


def withholds(policy: Policy, job: Job) -> bool:
    """Whether the policy keeps its peer's lone values from the job."""
    limits = policy.limits_of(job)
    return isinstance(limits, LoneLimits) and not limits.lone_values


def without_blanks(
    parts: Mapping[int, Part], party_of: Mapping[int, int]
) -> tuple[dict[int, Part], list[str]]:
    """The parts with only the terms that their policies let be sent, and a note of the rest."""
    hosted: defaultdict[int, list[Withholding]] = defaultdict(list)
    sources = {}
    for peer, part in sorted(parts.items()):
        if isinstance(part, Withholding):
            hosted[party_of[peer]].append(part)
            sources[peer] = Source(party_of[peer], part.lone_values)
    sent, blanks = dict(parts), 0
    for home in hosted.values():
        known = {peer: sources[peer] for part in home for peer in part.entries.owner.tolist()}
        blank = blank_rows(home, known)
        sent |= {part.peer: part.without(blank[part.peer]) for part in home}
        blanks += sum(int(rows.sum()) for rows in blank.values())
    note = f"The policies leave {count(blanks, 'result')} blank. No term of those counts here."
    return sent, [note] if blanks else []


def if_all_allow(job: Job) -> list[str]:
    """The note for an audit that has no policy to go by."""
    note = (
        "This is with lone_values = true at every site, as in `peer run`. Otherwise a result that "
        "shows one other site's own value is blank: audit a split with --dir to see that."
    )
    return [note] if isinstance(job, WithholdingJob) else []
