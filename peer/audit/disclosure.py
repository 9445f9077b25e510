"""What a job's settings give away, in words."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from peer.catalogue import job_named
from peer.ids import name_peers
from peer.jobs.base import Job
from peer.jobs.openings import EVERYONE, NEIGHBOURHOOD, PEERS, TOPOLOGY
from peer.net.settings import Settings
from peer.text import count


def warnings(job: Job, settings: Settings) -> list[str]:
    """What anyone who runs the job should be told first."""
    if settings.scheme == "none":
        return ["--scheme none is not private: each peer sees its neighbours' terms."]
    if settings.scheme == "perturb":
        return ["--scheme perturb is a weak baseline: its noise can be averaged away."]
    found = []
    if job.starts_from_zero(settings):
        found.append(
            "a zero start leaks: from their own sums, round after round, a few peers can work "
            "out many of the others' inputs."
        )
        if settings.mode == "async":
            found.append("with --mode async too, a receiver can work out each neighbour's term.")
    if min([settings.threshold, *settings.thresholds.values()]) == 1:
        found.append("with a threshold of 1, one or two peers can read a neighbour's messages.")
    found += job.warnings(settings)
    if settings.allow_missing:
        found.append(
            "if two jobs on the same values leave out different peers, the difference shows "
            "those peers' values."
        )
    return found


def doubts(report: Mapping[str, Any]) -> list[str]:
    """The warnings that a finished job's report calls for."""
    found = [
        *_misconduct(report),
        *job_named(report["job"]).doubts(report),
        *report.get("cautions", ()),
    ]
    if report["left_out"]:
        found.append(
            f"left out {name_peers(report['left_out'])}: no values counted, and no result."
        )
    if report["unfinished"]:
        found.append(f"lost {name_peers(report['unfinished'])}: values counted, but no result.")
    if faint := report.get("faint_term_peers"):
        found.append(
            f"{count(faint, 'peer')} sent terms over 1e20 times smaller than the largest values. "
            "Sums of only such terms lose digits, or come out as 0."
        )
    if near := report.get("near_mask_peers"):
        found.append(
            f"at {count(near, 'peer')} the answer came close to the size of the mask, which "
            "therefore hid it poorly. Set --scale to the size of the answer."
        )
    return found


def _misconduct(report: Mapping[str, Any]) -> list[str]:
    """What --verify found in a job that still finished."""
    found = [
        f"peer {accuser} says that peer {accused} sent it a bad message, and there is no proof of "
        "which is at fault. The sums were opened without that helper."
        for accuser, accused in report["disputes"]
    ]
    if ignored := report["ignored_helpers"]:
        found.append(
            f"{name_peers(ignored)} failed a check as a helper, and the sums were opened without "
            "those replies. The bootstrap's log says how. A peer that cheats may also have lied "
            "about its own input."
        )
    return found


def sealed_at(threshold: int) -> str:
    return (
        f"sealed at a committee of {2 * threshold - 1} processes, with a threshold of {threshold}: "
        f"any {threshold} of them together could read what it holds"
    )


def by_audience(opened: Iterable[Mapping[str, str]]) -> list[str]:
    """A line for each audience of a report's `opened`."""
    told: defaultdict[str, list[str]] = defaultdict(list)
    for opening in opened:
        told[opening["to"]].append(opening["what"])
    return [f"opened to {to}: {'; '.join(what)}" for to, what in told.items()]


def disclosures(job: Job, settings: Settings) -> dict[str, str]:
    told = {
        to: "; ".join(opening.what for opening in job.opened(settings) if opening.to == to)
        for to in (PEERS, EVERYONE)
    }
    return {
        "graph": f"The bootstrap knows {TOPOLOGY.what}. Of each neighbour, a peer knows "
        f"{NEIGHBOURHOOD.what}.",
        "weights": job.discloses_weights(settings),
        "global_sums": " ".join(f"Opened to {to}: {what}." for to, what in told.items() if what),
    }
