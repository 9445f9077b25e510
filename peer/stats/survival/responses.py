"""`Surv(time, event)` and `Surv(start, stop, event)`, from the dictionary to one site's rows."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from peer.arrays import Flags, Floats
from peer.jobs.queries import public_error
from peer.methods.counts import at_least
from peer.net.dictionary import ColumnType, Types
from peer.stats.cohort import Cohort, Weighed
from peer.stats.disclosure.digits import Digits
from peer.stats.drafts import Draft, Known, Opened
from peer.stats.models.design import Variables, read_variables
from peer.stats.models.factors import Factor
from peer.stats.models.formulas import Formula
from peer.stats.pooled.moments import seal_sums
from peer.store.results import Summary
from peer.text import folded

NOISE = 1e-9  # arithmetic may leave a time this far from where it should be, as a share


@dataclass(frozen=True)
class Times:
    start: Floats | None
    stop: Floats
    events: Flags
    types: list[ColumnType]  # of the times

    @classmethod
    async def read(cls, cohort: Cohort, formula: Formula, dropped: int) -> tuple[Self, Variables]:
        """The cohort's rows must be usable."""
        *times, event = formula.responses
        censored, happened = _event_codes(event, cohort.frame.types)

        def faults(responses: list[Floats]) -> dict[str, bool]:
            *own, status = responses
            return {
                "some time is negative. Check it, or leave such rows out with --where.": bool(
                    np.less(own, 0).any()
                ),
                "some row does not stop after it starts. Leave those out with --where.": bool(
                    (np.diff(own, axis=0) <= 0).any()
                ),
                f"the event {event.name!r} must be 0 or 1. Say which value is the event, as in "
                "Surv(time, status == 2).": not np.isin(status, (censored, happened)).all(),
            }

        variables = await read_variables(cohort, formula, faults, dropped)
        *start, stop, status = variables.responses
        people, least = cohort.count_people((status == happened) - 1, 1)[0], cohort.guards.min_cell
        if not await at_least(cohort.committee, people, least):
            why = f"under {least} people have the event. Check the event, and the filter"
            raise cohort.guards.refusal(why, "min_cell")
        types = [time.check(cohort.frame.types).typed.type for time in times]
        found = cls(start[0] if start else None, stop, status == happened, types)
        return found, replace(variables, event=_event_name(event, cohort.frame.types))

    def reach(self, time: float) -> Flags:
        """The rows that are still at risk then."""
        return self.stop * (1 + NOISE) >= time

    def fail_by(self, time: float | Floats) -> Flags:
        return self.events & (self.stop * (1 - NOISE) <= time)


async def draft_counts(
    cohort: Cohort, variables: Variables, times: Times, rows: Weighed, grid: float | str
) -> Draft:
    """The events are counted with the blur, as a sum of the response is."""
    known = {**variables.known(), "rows": rows.rows, "dropped": rows.dropped, "grid": grid}
    return Draft(known, {"events": await seal_sums(cohort.committee, rows.weights @ times.events)})


def conclude_counts(known: Known, opened: Opened) -> Summary:
    events = opened["events"].item()
    return {
        **known["about"],
        "rows_used": known["rows"],
        "rows_dropped": known["dropped"],
        "events": round(Digits(known["step"]).rounded(events, math.sqrt(events))),
        "grid": known["grid"],
    }


def event_cautions(known: Known) -> list[str]:
    """Levels may be in the order of the alphabet, as "dead" and "living" would be."""
    event = known["about"].get("event", "1")
    if event.isdigit() or folded(event) in ("yes", "y", "true"):
        return []
    return [
        f"the event is {event!r}, which is the second level. For the other, compare it with ==."
    ]


def check_response(formula: Formula, types: Types) -> None:
    *times, event = formula.responses
    for time in (time for time in times if time.check(types).levels):
        raise public_error(f"a time must be a number, and {time.name!r} is a category.")
    _event_codes(event, types)


def _event_codes(event: Factor, types: Types) -> tuple[float, float]:
    """The cells of the censored and of the others. The dictionary decides, and never the rows."""
    coding = event.check(types)
    typed, levels = coding.typed.type, coding.levels
    if not levels:  # as in R, 1 and 2 will do
        return (1, 2) if typed.countable() == (1, 2) else (0, 1)
    if len(levels) != 2:
        raise public_error(
            f"the event {event.name!r} must have two levels: competing risks are not offered. "
            "Compare it with one, as in Surv(time, status == 'dead')."
        )
    first, second = typed.countable() if typed.kind == "number" else (0, 1)
    return (second, first) if event.reference == levels[1] else (first, second)


def _event_name(event: Factor, types: Types) -> str | None:
    """For the summary, where it is not just 1."""
    coding, (_, code) = event.check(types), _event_codes(event, types)
    if coding.typed.type.kind == "category":
        return coding.levels[int(code)]
    return None if code == 1 else f"{code:g}"
