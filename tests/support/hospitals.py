"""A network of tables under a real network's policy, on the simulation's clock and links."""

import errno
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import trio
import trio.testing

from peer.daemon import approving, budget
from peer.daemon.registering import examine
from peer.local.plan import peer_folder
from peer.readers.options import PLAIN
from peer.store import storage
from peer.store.analyst_folder import AnalystFolder
from peer.store.books import Books
from peer.studies.asking import Asker
from peer.studies.study_files import Study
from peer.tasks import open_nursery
from tests.support.folders import amend
from tests.support.simulation import BOOTSTRAP, HOST, PATIENCE, Host, Network
from tests.support.studies import glm, written
from tests.support.tables import consortium

MODEL = glm("days ~ age")
IN_FULL = glm("days ~ age", digits="all")


def noisy(epsilon=1.0):
    return {"job": "describe", "bounds": ["age=0:100"], "bins": 0, "epsilon": epsilon}


def rows(seed, size=30, slope=0.1):
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 90, size)
    return pd.DataFrame({"age": age, "days": slope * age + rng.normal(size=size)})


def slope_of(*frames):
    pooled = pd.concat(frames)
    return np.polyfit(pooled.age, pooled.days, 1)[0]


def numbers(answers):
    """All that the analyst got, to be compared."""
    each = {**answers.each, "flow": answers.flow} if answers.flow else answers.each
    return {
        name: (verdict.state, result and (result.to_csv(), result.summary_json()))
        for name, (verdict, result, _) in each.items()
    }


def states(answers):
    return {name: answer.verdict.state for name, answer in answers.each.items()}


def slope(answers, name):
    result = answers.each[name].result
    return result.values[result.ids.index("age"), 0]


class Hospitals(Network):
    """A daemon that was killed writes nothing more, and one in `full` only tears its record."""

    def __init__(self, folder, peers, seed, patch):
        super().__init__(SimpleNamespace(groups=[[peer] for peer in peers]), folder, seed, patch)
        self.peers, self.full = peers, set()
        self.ada, self.bob = (
            Asker(AnalystFolder(folder / name), lambda: BOOTSTRAP) for name in ("ada", "bob")
        )
        self.on_write = lambda host, path: None
        self._take_over_disks(patch)

    def own(self, peer):
        return peer_folder(self.folder, peer)

    def allow(self, *peers, **policy):
        for peer in peers or self.peers:
            amend(self.own(peer).config_file, "policy", **policy)

    def add(self, peer, frame, name="main"):
        frame.to_csv(file := self.folder / "table.csv", index=False)
        dictionary = self.home.dictionaries.get("main")
        self.own(peer).tables.add(name, examine(file, dictionary, [*frame], PLAIN, print))

    async def study(self, analyses, asker=None, **more):
        return await (asker or self.ada).submit(Study.read(written(analyses, **more)))

    async def approve(self, job, *peers, release=()):
        for peer in peers or self.peers:
            await self.until(lambda peer=peer: self.story(peer, job).entries)
            approving.approve(self.own(peer), job, f"operator {peer}", release)

    async def fetch(self, job):
        return await self.ada.fetch(job, lambda _: None, wait=True)

    async def answered(self, analyses, **more):
        """Its id and answers, once every member has approved it."""
        job = await self.study(analyses, **more)
        await self.approve(job, *(p for p in self.peers if p not in more.get("without", ())))
        return job, await self.fetch(job)

    async def status(self, job):
        await trio.sleep(1)  # for any word that is on its way
        (status,) = (await self.ada.studies(job)).studies
        return status

    async def until(self, condition):
        with trio.fail_after(100):
            while not condition():  # noqa: ASYNC110
                await trio.sleep(0.25)

    def story(self, peer, job):
        return self.own(peer).record.story(job)

    def events(self, peer, job):
        return [entry.event for entry in self.story(peer, job).entries]

    async def ends(self, job, *expected):
        """As each member's record has it. One word stands for all."""
        expected = list(expected) * (len(self.peers) if len(expected) == 1 else 1)

        def found():
            stories = (self.story(peer, job) for peer in self.peers)
            return [story.latest.event if story.entries else None for story in stories]

        with trio.move_on_after(60):
            await self.until(lambda: found() == expected)
        assert found() == expected

    def spent(self):
        return [float(budget.spent(self.own(p).record, pytest.fail)) for p in self.peers]

    def books(self, peer):
        return [(e.study, e.analysis) for e in Books(self.own(peer).path, "main").entries()]

    def _take_over_disks(self, patch):
        begin, commit = storage.Staged.__init__, storage.Staged.commit
        append, unlink = storage.append_line, Path.unlink

        def lives():
            return HOST.get() is None or HOST.get().alive

        def check_room(path):
            if path.relative_to(self.folder).parts[0] in self.full:
                raise storage.cannot_write(path, OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)))

        def begun(staged, path, *arguments, **options):
            check_room(path)
            begin(staged, path, *arguments, **options)

        def committed(staged):
            self.on_write(HOST.get(), staged.path)
            if lives():
                commit(staged)

        def appended(path, line):
            self.on_write(HOST.get(), path)
            if lives() and path.parent.name in self.full:
                with path.open("a") as file:
                    file.write("\n" + line[: self.random.randrange(len(line))])
                check_room(path)
            if lives():
                append(path, line)

        patch.setattr(storage.Staged, "__init__", begun)
        patch.setattr(storage.Staged, "commit", committed)
        patch.setattr(storage, "append_line", appended)
        patch.setattr(Path, "unlink", lambda *a, **k: unlink(*a, **k) if lives() else None)


async def _found(folder, peers):
    async with consortium(folder, (), policy={}) as network:
        for peer in peers:
            await network.join(peer, rows(peer))
        analysts = [await network.analyst(name) for name in ("ada", "bob")]
        await network.pin_at(analysts[0].folder)
        await network.pin()


@pytest.fixture(scope="session")
def founded(tmp_path_factory):
    """The folders of a new network with that many members, which are made only once."""
    made = {}

    def folders(sites):
        if sites not in made:
            trio.run(_found, folder := tmp_path_factory.mktemp("founded"), range(1, sites + 1))
            made[sites] = folder
        return made[sites]

    return folders


@pytest.fixture
def hospitals(founded, tmp_path_factory, seeded):
    """Start a new network's daemons, and return what `scenario(network)` does."""

    def run(scenario, sites=3, seed=0):
        folder = shutil.copytree(founded(sites), tmp_path_factory.mktemp("run") / "net")

        async def main():
            HOST.set(Host("ada"))
            async with open_nursery() as network.nursery:
                for name in ("bootstrap", *network.names):
                    network.start(name)
                with trio.fail_after(3 * PATIENCE):
                    await trio.sleep(1)
                    found = await scenario(network)
                network.nursery.cancel_scope.cancel()
            return found

        seeded.rewind()
        with pytest.MonkeyPatch.context() as patch:
            network = Hospitals(folder, range(1, sites + 1), seed, patch)
            return trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))

    return run
