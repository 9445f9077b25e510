"""The statistics on data frames, with real schemes and no sockets."""

import functools
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from peer.api.data_frames import as_frame
from peer.catalogue import analysis_for
from peer.cli.dictionaries import DictionaryFile, Tables
from peer.cli.groups import with_groups
from peer.cli.job_options import Asked, asked_for
from peer.cli.options import Peers
from peer.daemon.policy import TablePolicy
from peer.job_settings import make_settings
from peer.local.own_tables import OwnTables
from peer.local.site_files import Sites
from peer.local.table_network import write_network
from peer.net.question import all_linked
from peer.net.settings import Settings
from peer.stats.dictionary.mappings import ColumnMapping, SiteMapping
from peer.stats.guards import Guards
from peer.store.dictionaries import read_dictionary
from peer.studies.answering import Answering
from peer.studies.asking import Asker
from peer.text import silent
from tests.support.networks import outcomes_of


@dataclass(frozen=True)
class Trial:
    """A question and its members, in the shape of a plan for the test networks."""

    sites: Sites
    settings: Settings
    guards: Guards
    share: bool

    @property
    def groups(self):
        return self.sites.groups

    @functools.cached_property
    def parts(self):
        frames, analysis = self.sites.frames, analysis_for(self.sites.analysis, self.settings)
        return {
            k: Answering({self.settings.job: analysis}, frame, self.guards, self.share)
            for k, frame in enumerate(frames, 1)
        }

    @property
    def neighbours(self):
        return all_linked(self.parts)

    def write(self, folder, **_):
        policy = TablePolicy.of_one_operator(dict(self.guards))
        write_network(folder, self.sites.examined(), policy=policy)

    async def ask(self, home):
        query = self.sites.analysis.model_dump()
        ask = functools.partial(Asker(home, home.address).ask, share=self.share)
        return await ask(self.settings, query, None, (), lambda _: None)


def plan_of(job, frames, threshold=None, share=True, dictionary=None, categories=(), **flags):
    """`flags` are as the command has them, with a list for one that may be given twice.

    A mapping says that the `categories` really have other levels at each site.
    """
    mapping = SiteMapping(columns={name: ColumnMapping(type="category") for name in categories})
    asked = asked_for(job)(**flags)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.csv") for k in range(len(frames))]
        for frame, file in zip(frames, files, strict=True):
            frame.to_csv(file, index=False)
        given = dictionary and read_dictionary(dictionary)
        tables = OwnTables(files, dictionary=given, mappings={0: mapping})
        sites = Sites.read(asked.analysis(), tables, silent, "all", len(files))
    return Trial(sites, make_settings({"job": job, "threshold": threshold}), asked.guards(), share)


def ask(job, frames, **flags):
    """The answer as a frame. Its `attrs` also have the cautions, and the peers' `per_row`."""
    first, *others = outcomes = outcomes_of(plan_of(job, frames, **flags)).values()
    for other in others:
        assert other.result.to_csv() == first.result.to_csv()
        assert (other.result.summary, other.cautions) == (first.result.summary, first.cautions)
    frame = as_frame(first.result, {})
    frame.attrs["cautions"] = " ".join(first.cautions)
    if first.result.per_row:
        frame.attrs["per_row"] = np.vstack(
            [each.result.per_row.values for each in outcomes]
        ).tolist()
    return frame


def answer_of(words):
    """The words after `peer run`, read as that reads them. `attrs["said"]` has its remarks."""
    job, found, said = words[0], [], []

    def command(
        *, source: Tables, dictionary: DictionaryFile = None, asked: Asked, peers: Peers = None
    ):
        sites = Sites.read(asked.analysis(), source.own(dictionary), said.append, peers)
        trial = Trial(sites, make_settings({"job": job}), asked.guards(), share=True)
        found.extend(outcomes_of(trial).values())

    (app := typer.Typer()).command()(with_groups(command, asked=asked_for(job)))
    app(words[1:], standalone_mode=False)
    frame = as_frame(found[0].result, {})
    frame.attrs["said"] = " ".join(said)
    return frame


def unevenly(frame, peers=3):
    """In order, and with three rows at the first."""
    shares = np.cumsum(np.arange(1, peers) ** 2)
    ends = [0, 3, *(3 + shares * (len(frame) - 3) // shares[-1])]
    return [frame.iloc[ends[k] : ends[k + 1]] for k in range(peers)]


@functools.cache
def clinic(rows=240):
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(
        {
            "age": rng.uniform(20, 90, rows).round(1),
            "dose": rng.gamma(3, 2, rows),
            "ward": rng.choice(["east", "north", "west"], rows),
            "sex": rng.choice(["f", "m"], rows),
            "smoker": rng.random(rows) < 0.4,
            "stage": rng.integers(1, 4, rows),
            "years": rng.uniform(1, 5, rows),
        }
    )
    risk = (frame.age - 55) / 30 + 0.7 * frame.smoker - 0.5 * (frame.ward == "west")
    frame["days"] = 10 + 3 * risk + rng.normal(size=rows)
    frame["died"] = (rng.random(rows) < 1 / (1 + np.exp(-risk))).astype(int)
    frame["visits"] = rng.poisson(frame.years * np.exp(risk / 2))
    return frame


def changed(frame, column, rows, value):
    frame = frame.copy()
    frame.loc[rows, column] = value
    return frame
