"""A network of tables: the real daemons, with TLS on real sockets, inside the test's process."""

import contextlib
import unicodedata
from functools import partial

import numpy as np
import pandas as pd
import trio

from bootstrap.service import Service
from peer.daemon.daemon import Daemon
from peer.daemon.folder_setup import fetch_brief, write_member_folder
from peer.daemon.membership import Addresses
from peer.daemon.pinning import analysts_view, members_view
from peer.daemon.registering import examine
from peer.job_settings import make_settings
from peer.local.plan import peer_folder
from peer.net.address import Address
from peer.readers.options import PLAIN
from peer.stats.dictionary.stored_tables import stored_frame
from peer.store.analyst_folder import AnalystFolder
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.dictionaries import read_dictionary
from peer.store.roster import write_pins
from peer.studies import asking
from peer.tasks import open_nursery
from tests.support.folders import amend

# pytest's own timeout cannot unwind trio's tasks, and would spoil the tests that follow.
PATIENCE = 300
FIT = {"target": "days", "columns": ("age", "smoker"), "intercept": True}
# Of members who have given up the steps that most tests are not about.
TRUSTING = {
    "approval": False,
    "trust_bootstrap": True,
    "organiser_asks": True,
    "one_operator": True,
}


def patients(seed, rows=24):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.uniform(20, 90, rows),
            "weight": rng.normal(75, 9, rows),
            "smoker": np.arange(rows) % 2 == 0,
            "ward": rng.choice(["east", "west"], rows),
        }
    )
    frame["days"] = frame.age / 9 + 2 * frame.smoker + rng.normal(size=rows)
    frame.loc[seed % rows, "weight"] = np.nan
    return frame


def pooled_fit(frames, target, columns, intercept=False, **_):
    rows = pd.concat(frames)[[*columns, target]].dropna().to_numpy(float)
    return np.linalg.lstsq(np.c_[rows[:, :-1], np.ones((len(rows), intercept + 0))], rows[:, -1])[0]


def schema_of(frame):
    """A dictionary with no ranges, by pandas' types."""
    kinds = {"b": "boolean", "i": "number", "f": "number"}
    return {
        "fields": [
            {"name": name, "type": kinds[column.dtype.kind]}
            if column.dtype.kind in kinds
            else {"name": name, "constraints": {"enum": sorted({*column.dropna()})}}
            for name, column in frame.items()
        ]
    }


def cells_of(frame):
    """Each column's numbers or levels, with None for what is missing."""

    def cell(typed, value):
        return typed.levels[int(value)] if typed.kind == "category" else value

    return {
        name: [None if np.isnan(value) else cell(frame.types[name], value) for value in column]
        for name, column in frame.columns.items()
    }


def stored_cells(folder, name="main", schema=None):
    """As a question under that dictionary gets them."""
    table = folder.tables.get(name)
    dictionary = read_dictionary(schema) if schema else table.published.only(table.columns)
    return cells_of(stored_frame(name, table, folder.tables.sound_file(name, table), dictionary))


async def until(condition):
    with trio.fail_after(60):
        while not (found := condition()):  # noqa: ASYNC110
            await trio.sleep(0.02)
    return found


class Consortium:
    def __init__(self, folder, nursery, policy):
        """`policy` has what each member changes in its own."""
        self.policy = policy
        self.folder, self.nursery, self.frames, self.scopes = folder, nursery, {}, {}
        self.home = BootstrapFolder(folder / "bootstrap")
        self.home.create_for_tables(organiser_asks=policy.get("organiser_asks", False))
        self.address = Address("127.0.0.1", 0)

    def start(self, name, daemon):
        async def run(scope):
            with scope:
                await daemon.run()

        self.scopes[name] = trio.CancelScope()
        self.nursery.start_soon(run, self.scopes[name])

    async def stop(self, name):
        self.scopes[name].cancel()
        await trio.sleep(0.1)

    def start_bootstrap(self):
        self.service = Service(self.home, self.address)
        self.address = self.service.address
        self.start("bootstrap", self.service)

    def start_peer(self, peer):
        self.start(peer, Daemon({peer: self.own(peer)}, Addresses(self.address)))

    def own(self, peer):
        return peer_folder(self.folder, peer)

    async def join(self, peer, frame=None, **options):
        invitation = self.home.invite([peer], None)[peer]
        brief = await fetch_brief(self.address, invitation)
        write_member_folder(self.own(peer), invitation, brief)
        self.allow(peer, **self.policy)
        self.add(peer, patients(peer) if frame is None else frame, **options)
        self.start_peer(peer)
        await until(lambda: self.own(peer).identity().fingerprint in self.service._registry.offers)

    def publish(self, schema, name="main"):
        self.home.publish(name, read_dictionary(schema))

    def add(self, peer, frame, name="main", wanted=(), **options):
        """The dictionary first gets any column or level that it lacks."""
        known = self.home.dictionaries.get(name)
        fields = {f["name"]: f for f in known.model_dump(mode="json")["fields"]} if known else {}
        for own in schema_of(frame)["fields"]:
            field = fields.setdefault(unicodedata.normalize("NFC", own["name"]), own)
            if levels := field.get("constraints", {}).get("enum"):
                more = own.get("constraints", {}).get("enum", ())
                field["constraints"] = {
                    "enum": levels if {*more} <= {*levels} else sorted({*levels, *more})
                }
        self.publish({"fields": [*fields.values()]}, name)
        frame.to_csv(file := self.folder / "table.csv", index=False)
        dictionary = self.home.dictionaries.get(name)
        table = examine(file, dictionary, wanted or [*frame], PLAIN, print, **options)
        self.own(peer).tables.add(name, table)
        self.frames[peer] = frame

    async def pin(self, *peers):
        for peer in peers or self.frames:
            network, roster = await members_view(self.own(peer), self.address)
            write_pins(self.own(peer).roster_file, roster, roster.code(network))

    def allow(self, *peers, **policy):
        for peer in peers or self.frames:
            amend(self.own(peer).config_file, "policy", **policy)

    async def analyst(self, name):
        folder = AnalystFolder(self.folder / name)
        await asking.enrol(folder, self.home.invite_analyst(name, None), lambda: self.address)
        await self.pin_at(folder)
        return self.asker(folder)

    async def pin_at(self, folder):
        network, roster = await analysts_view(folder, lambda: self.address)
        write_pins(folder.roster_file, roster, roster.code(network))

    def asker(self, folder=None):
        return asking.Asker(folder or self.home, lambda: self.address)

    async def ask(self, query=FIT, *, asker=None, table=None, without=(), job="lstsq", **settings):
        ask = partial((asker or self.asker()).ask, share=settings.pop("share", False))
        chosen = make_settings({"job": job, **settings})
        return await ask(chosen, query, table, without, lambda _: None)

    async def check_fit(self, query=FIT, without=(), **options):
        result, report = await self.ask(query, without=without, **options)
        frames = [frame for peer, frame in self.frames.items() if peer not in without]
        np.testing.assert_allclose(result.values[:, 0], pooled_fit(frames, **query), rtol=1e-9)
        return result, report

    def stories(self, peer):
        return list(self.own(peer).record.stories().values())

    def states(self, peer):
        return [story.latest.event for story in self.stories(peer)]


@contextlib.asynccontextmanager
async def consortium(folder, peers=(3, 7, 42), policy=TRUSTING):
    async with open_nursery() as nursery:
        network = Consortium(folder, nursery, policy)
        network.start_bootstrap()
        for peer in peers:
            await network.join(peer)
        with trio.fail_after(PATIENCE):
            yield network
        nursery.cancel_scope.cancel()
