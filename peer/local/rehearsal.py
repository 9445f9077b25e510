"""A study on this machine, under a real network's rules, but with no one to ask."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from peer.daemon.registering import packed
from peer.errors import InputError
from peer.local.dealing import dealt
from peer.local.own_tables import OwnTables
from peer.net.dictionary import Dictionary
from peer.net.question import DEFAULT_TABLE
from peer.stats.dictionary.made_up import made_up
from peer.store.frames import Frame
from peer.store.registered import Examined
from peer.studies.plans import analyses_in, columns_used, completed
from peer.studies.study_files import Study
from peer.text import Say

_SITES, _MADE_UP_ROWS = 3, 1000  # at each


@dataclass(frozen=True)
class Rehearsal:
    study: Study
    sites: Sequence[Examined]
    is_made_up: bool

    @classmethod
    def of(cls, study: Study, tables: OwnTables, say: Say) -> Self:
        """With no table, it makes up rows. One table is dealt out to three sites."""
        if not tables.sources:
            if (dictionary := tables.dictionary) is None:
                raise InputError("give some tables, or a dictionary to make up rows from.")
            study = _completed(replace(study, without=()), dictionary, dictionary, _SITES)
            dictionary = _used(study, dictionary)
            frames = [made_up(dictionary, _MADE_UP_ROWS, seed) for seed in range(_SITES)]
            for name in _groupings(study)[:1]:
                frames = dealt(Frame.joined(frames), [name], _SITES)
            say(f"made up {_SITES * _MADE_UP_ROWS:,} rows, so the figures mean nothing")
            return cls(study, [packed(frame, dictionary, "") for frame in frames], is_made_up=True)
        if len(tables.sources) == 2:
            raise InputError("a study takes three sites or more. Give one table, or three.")
        tables.check_distinct()
        typed = tables.typed(None, say)
        in_all = typed.dictionary.only([n for n in typed.in_all() if n not in typed.unsettled])
        sites = max(len(typed.frames), _SITES)
        named = [a for a in analyses_in(study.plan).values() if not a.takes_defaults]
        typed.check_settled([name for analysis in named for name in analysis.used()])
        study = _completed(study, typed.dictionary, in_all, sites)
        dictionary = _used(study, typed.dictionary)
        frames = [f.only([n for n in dictionary.types if n in f.types]) for f in typed.frames]
        if not frames[1:]:
            together = [*filter(None, [dictionary.person]), *_groupings(study)]
            study, frames = replace(study, without=()), dealt(frames[0], together, _SITES)
        return cls(study, [packed(frame, dictionary, "") for frame in frames], is_made_up=False)


def _completed(study: Study, dictionary: Dictionary, offered: Dictionary, sites: int) -> Study:
    members = [peer for peer in range(1, sites + 1) if peer not in study.without]
    with study.faults():
        if len(members) < _SITES:
            raise InputError("`without` leaves under three sites, and a study takes three or more.")
        plan = completed(study.plan, dictionary, offered.types, members)
    return replace(study, plan=plan, table=DEFAULT_TABLE)


def _used(study: Study, dictionary: Dictionary) -> Dictionary:
    return dictionary.for_question(columns_used(analyses_in(study.plan)))


def _groupings(study: Study) -> list[str]:
    return [name for one in analyses_in(study.plan).values() for name in one.groupings()]
