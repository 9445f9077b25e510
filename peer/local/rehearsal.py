"""A study on this machine, under a real network's rules, but with no one to ask."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from peer.daemon.registering import packed
from peer.errors import InputError
from peer.local.dealing import dealt
from peer.local.own_tables import OwnTables
from peer.net.dictionary import SITE, ColumnType, Dictionary
from peer.net.question import DEFAULT_TABLE
from peer.stats.derived import with_derived
from peer.stats.dictionary.made_up import made_up
from peer.store.frames import Frame
from peer.store.registered import Examined
from peer.studies.plans import analyses_in, columns_used, completed
from peer.studies.study_files import Study
from peer.text import Say

_SITES, _MADE_UP_ROWS = 3, 1000  # at each
_TRIED = 32  # times as many, to choose from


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
            frames = [_made_up(study, dictionary, site) for site in range(_SITES)]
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


def _made_up(study: Study, dictionary: Dictionary, site: int) -> Frame:
    """With rows that the analyses can use, such as ones that stop after they start, if it can."""
    frame = made_up(dictionary, _TRIED * _MADE_UP_ROWS, site)
    for name in {*_groupings(study)} & frame.columns.keys():
        values, codes = np.unique(frame.columns[name], return_inverse=True)
        if frame.types[name].kind != "id" and len(own := values[site::_SITES]):
            frame = frame.with_column(name, frame.types[name], own[codes % len(own)])
    sites = ColumnType.of_sites(range(1, _SITES + 1))
    for analysis in analyses_in(study.plan).values():
        whole = with_derived(
            analysis.derive, frame.with_column(SITE, sites, np.full(len(frame), site * 1.0))
        )
        if (suited := analysis.suits(whole)).sum() >= _MADE_UP_ROWS:
            frame = frame[suited]
    # Groups by an id need several rows each.
    frame = replace(frame[:_MADE_UP_ROWS], rows=np.arange(_MADE_UP_ROWS) + 1)
    for name in {*_groupings(study)} & frame.columns.keys():
        if frame.types[name].kind == "id":
            frame = frame.with_column(name, frame.types[name], np.floor(frame.rows / 3))
    return frame


def _groupings(study: Study) -> list[str]:
    return [name for one in analyses_in(study.plan).values() for name in one.groupings()]
