"""Studies under a real network's rules, with books on the disk and real shares, but no sockets."""

import itertools
from dataclasses import replace
from functools import partial
from hashlib import sha256

import numpy as np
import pandas as pd
import trio

from peer.api.data_frames import as_frame
from peer.local.memory_network import run_in_memory
from peer.net.question import STUDY, all_linked
from peer.net.settings import Settings
from peer.stats.guards import Guards
from peer.store.books import Books
from peer.store.dictionaries import read_dictionary
from peer.store.frames import Frame
from peer.store.results import Result
from peer.store.row_numbers import marks_of
from peer.studies.answering import Answering
from peer.studies.bookkeeping import Keeper
from peer.studies.plans import analyses_in
from peer.studies.study_files import Study
from tests.support.tables import schema_of


def glm(formula, family="gaussian", **flags):
    return {"job": "glm", "formula": formula, "family": family, **flags}


def describe(*columns, **flags):
    return {"job": "describe", "columns": [*columns], **flags}


def written(analyses, **more):
    return {"title": "A study", "purpose": "A test.", "analyses": analyses, **more}


class Sites:
    """`tables` may be changed between studies, as by `peer data add`."""

    def __init__(self, folder, tables, schema=None, *, share=True, seed=None, **guards):
        self.folder, self.tables, self.guards = folder, dict(enumerate(tables, 1)), Guards(**guards)
        self.dictionary = read_dictionary(schema or schema_of(pd.concat(tables)))
        self._ids, self._share, self._seed = itertools.count(1), share, seed

    def study(self, cohort=None, derive=None, released=(), **analyses):
        """Each one's finding, with a data frame for its result."""
        plan = Study.read(written(analyses, cohort=cohort, derive=derive or {})).plan
        work = partial(self._answering, analyses_in(plan), next(self._ids), released)
        settings, parts = Settings(job=STUDY), {peer: work(peer) for peer in self.tables}
        run = lambda peer, node: parts[peer].run(node, settings)  # noqa: E731
        first, *others = trio.run(run_in_memory, all_linked(parts), settings, run).values()
        for other in others:
            assert [f.verdict for f in other.each.values()] == [
                f.verdict for f in first.each.values()
            ]
        return {
            name: found._replace(result=as_frame(found.result, {}))
            if isinstance(found.result, Result)
            else found
            for name, found in first.each.items()
        }

    def _answering(self, analyses, number, released, peer):
        frame, people = self._frame(self.tables[peer]), None
        if person := self.dictionary.person:
            people = np.unique(frame.columns[person], return_inverse=True)[1]
        keeper = Keeper(
            Books(self.folder / str(peer), "main"),
            f"s{number}",
            float(number),
            {peer: f"{peer:064}" for peer in self.tables},
            sha256(self.tables[peer].to_csv().encode()).hexdigest(),
            lambda: (marks_of(frame), np.arange(len(frame)) if people is None else people),
        )
        whole = Answering(analyses, frame, self.guards, self._share, keeper, one_operator=False)
        if self._seed:  # so that two studies have one blur
            whole = replace(whole, seed=sha256(self._seed + bytes([peer])).digest())
        return replace(whole, people=people, released=released, single=False)

    def _frame(self, table):
        columns = {}
        for name, typed in self.dictionary.types.items():
            cells = table[name]
            if typed.kind in ("category", "id"):
                levels = typed.levels or cells.unique()
                cells = cells.map({level: k for k, level in enumerate(levels)})
            columns[name] = cells.to_numpy(float)
        return Frame(np.arange(len(table)) + 1, self.dictionary.types, columns)


def verdicts(found):
    return {name: one.verdict.state for name, one in found.items() if name != "the cohort"}
