"""Networks inside the test's own process, where what they carry can be watched."""

import contextlib
import string

import numpy as np
import scipy.sparse
import trio

from bootstrap.service import Service
from keydealer.service import Dealer
from peer.daemon.daemon import Daemon
from peer.daemon.membership import Addresses
from peer.jobs.lstsq.matrix_rows import Regression
from peer.jobs.lstsq.table_rows import TableRegression
from peer.jobs.product.part import Pairing
from peer.jobs.solve.part import System
from peer.jobs.sum.part import Graph
from peer.local.memory_network import run_in_memory
from peer.local.plan import Plan, peer_folder
from peer.net import organiser
from peer.net.address import Address
from peer.net.link import Link
from peer.net.round_messages import Batch
from peer.net.settings import Settings
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.key_folder import KeyFolder
from peer.store.results import Result
from peer.studies.answering import Findings
from peer.tasks import open_nursery


def plan_for(matrix, rhs=None, peers="all", processes=None, **settings):
    rhs = np.ones((matrix.shape[0], 1)) if rhs is None else rhs
    system = System("A", scipy.sparse.csr_array(matrix), rhs)
    return Plan.make(
        system, Settings(**{"method": "jacobi"} | settings), str(peers), processes
    ).checked()


def table_plan(matrix, rhs, peers=4, **settings):
    return regression_plan(matrix, rhs, peers, string.ascii_lowercase, **settings)


def regression_plan(matrix, rhs, peers=4, headings=None, **settings):
    names = [headings[k] if headings else str(k + 1) for k in range(matrix.shape[1])]
    problem = Regression("R", scipy.sparse.csr_array(matrix), rhs, names)
    if headings:
        problem = TableRegression("R", np.c_[problem.matrix.toarray(), rhs].T, names)
    return Plan.make(problem, Settings(job="lstsq", **settings), str(peers), None).checked()


def product_plan(rows, values, peers="all", processes=None, **settings):
    """A row is a receiver, two factors and a weight."""
    table, ids = np.array(rows), [f"n{k}" for k in range(len(values))]
    problem = Pairing("pairs", table[:, :3].astype(int), table[:, 3], values, ids)
    return Plan.make(problem, Settings(job="product", **settings), str(peers), processes).checked()


def solve_in_memory(matrix, rhs=None, peers="all", processes=None, **settings):
    """Return x and the public facts."""
    return run_plan(plan_for(matrix, rhs, peers, processes, **settings))


def outcomes_of(plan):
    hosts = {peer: index for index, group in enumerate(plan.groups) for peer in group}

    async def work(peer, node):
        found = await plan.parts[peer].run(node, plan.settings)
        return next(iter(found.each.values())) if isinstance(found, Findings) else found

    async def main():
        return await run_in_memory(plan.neighbours, plan.settings, work, hosts=hosts)

    return trio.run(main)


def run_plan(plan):
    outcomes = outcomes_of(plan)
    rows = {
        id_: row
        for outcome in outcomes.values()
        for id_, row in zip(outcome.result.ids, outcome.result.values, strict=True)
    }
    return np.array([rows[id_] for id_ in plan.problem.ids or rows]), outcomes[1].facts


class Loopback:
    """The real daemons, with TLS on real sockets."""

    def __init__(self, plan, folder, nursery, **certificates):
        self.plan, self.folder, self.nursery = plan, folder, nursery
        self.home = BootstrapFolder(folder / "bootstrap")
        self.service = Service(self.home, Address("127.0.0.1", 0), **certificates)
        self.addresses = Addresses(self.service.address)

    def start(self):
        self.nursery.start_soon(self.service.run)
        for group in self.plan.groups:
            folders = {peer: peer_folder(self.folder, peer) for peer in group}
            self.nursery.start_soon(Daemon(folders, self.addresses).run)
        if self.plan.settings.scheme == "paillier":
            self.dealer = Dealer(KeyFolder(self.folder / "keydealer"), self.addresses)
            self.nursery.start_soon(self.dealer.run)

    async def submit(self, **changes):
        settings = Settings(**self.plan.settings.model_dump() | changes)
        credential = self.home.organiser()
        return await organiser.submit(self.home.address, credential, settings, lambda _: None, 30)

    def solution(self):
        files = [peer_folder(self.folder, peer).result_file for peer in self.plan.parts]
        return Result.gather(files, self.plan.problem.ids).values


def bootstrap_alone(plan, folder, nursery):
    """A network of which only the bootstrap is running."""
    plan.write(folder)
    network = Loopback(plan, folder, nursery)
    nursery.start_soon(network.service.run)
    return network


@contextlib.asynccontextmanager
async def loopback(plan, folder, **options):
    """`options` are those of `Plan.write`."""
    if not folder.exists():
        plan.write(folder, **options)
    async with open_nursery() as nursery:
        network = Loopback(plan, folder, nursery)
        network.start()
        yield network
        nursery.cancel_scope.cancel()


class Wiretap:
    """Records every message as it comes out of TLS at its receiver."""

    def __init__(self, monkeypatch):
        self.messages = []
        receive = Link.receive

        async def tapped(link):
            message = await receive(link)
            self.messages.append(message)
            return message

        monkeypatch.setattr(Link, "receive", tapped)

    def of_kind(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    def parcels(self, label=None):
        """(step, label, sender, receiver, payload), in order of step, with the lanes' last."""
        found = [parcel for batch in self.of_kind(Batch) for parcel in batch.parcels]
        wanted = (parcel for parcel in found if label in (None, parcel[1]))
        return sorted(wanted, key=lambda parcel: (isinstance(parcel[0], tuple), parcel))


def sum_plan(weights, values, **settings):
    ids = [str(node + 1) for node in range(len(values))]
    problem = Graph("G", scipy.sparse.csr_array(weights), values, ids)
    return Plan.make(problem, Settings(job="sum", **settings), "all", None).checked()
