"""From one problem to a folder for each party."""

import dataclasses
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from peer import memory
from peer.catalogue import graph_job_named
from peer.daemon.config import PeerConfig, create_folder
from peer.daemon.pins import to_pin
from peer.daemon.policy import CustomJob, Policy
from peer.errors import InputError
from peer.ids import DEALER
from peer.jobs.base import GraphJob
from peer.jobs.part import Code, Part, Problem
from peer.jobs.row_blocks import blocks
from peer.jobs.sealing import Choice
from peer.net.settings import Settings
from peer.schemes.committees import (
    check_thresholds,
    crowds_own_factors,
    form_committees,
    is_crowded,
)
from peer.schemes.products import shortage
from peer.sealed.seats import committee_of_network
from peer.store import storage
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.key_folder import KeyFolder
from peer.store.peer_folder import PeerFolder

_DEFAULT_PEERS = 8
_DEFAULT_PROCESSES = 16
PROCESS_BYTES = 10 * 2**20  # what a forked peer does not share with the others


@dataclass(frozen=True)
class Plan:
    problem: Problem
    settings: Settings
    parts: dict[int, Part]
    neighbours: dict[int, tuple[int, ...]]
    groups: list[range]  # the peers of each process
    code: Code | None = None

    @classmethod
    def make(
        cls,
        problem: Problem,
        settings: Settings,
        peers: str | None,
        processes: int | None,
        code: Code | None = None,
    ) -> Self:
        count = count_peers(peers, problem.rows, problem.name)
        groups = process_groups(count, processes)
        parts = problem.split(count)
        # A link carries messages both ways, so the topology does not show which way terms flow.
        linked: dict[int, set[int]] = {peer: set() for peer in parts}
        job = graph_job_named(settings.job)
        hubs = job.hubs(problem, count, settings)
        for peer, part in parts.items():
            for other in {*job.contacts(part, settings), *hubs} - {peer}:
                linked[peer].add(other)
                linked[other].add(peer)
        neighbours = {peer: tuple(sorted(others)) for peer, others in linked.items()}
        return cls(problem, settings, parts, neighbours, groups, code)

    def apart(self) -> Self:
        """With a process for each peer."""
        return dataclasses.replace(self, groups=[range(peer, peer + 1) for peer in self.parts])

    def checked(self) -> Self:
        """Raise InputError now for whatever a peer would refuse later."""
        try:
            for part in self.parts.values():
                part.check(self.settings)
        except InputError as error:
            raise InputError(f"{self.problem.name}: {error}") from None
        self.choice()
        check_thresholds(self.neighbours, self.settings)
        if self.job.needs_products:
            self._check_helpers()
        return self

    @property
    def job(self) -> GraphJob:
        return graph_job_named(self.settings.job)

    @cached_property
    def party_of(self) -> dict[int, int]:
        return {peer: group.start for group in self.groups for peer in group}

    def choice(self) -> Choice:
        committee = committee_of_network(self.neighbours, self.party_of, self.settings)
        return self.parts[1].choose(self.settings, committee)

    def check_memory(self) -> None:
        """Raise InputError if the whole network cannot fit on this machine."""
        work = self.job.memory(self.problem, self.parts, self.choice())
        each = [sum(work[p] + self.parts[p].stored_bytes() for p in group) for group in self.groups]
        lack = memory.shortage(sum(each) + PROCESS_BYTES * len(each), memory.free_on_machine())
        where = ""
        if not lack:
            # This process has loaded what a peer's will, and also holds the whole input.
            held = sum(part.stored_bytes() for part in self.parts.values())
            lack = memory.shortage(max(each), memory.free_in_process() + held)
            where = " in a process"
        if lack:
            raise InputError(
                f"{self.problem.name}: the job is too large. It needs{where} {lack}. "
                f"{self.job.to_save_memory}, or use a machine with more memory."
            )

    def crowded(self) -> list[int]:
        """The receivers whose committees must be crowded to hold enough helpers for products."""
        if not self.job.needs_products:
            return []
        whole = form_committees(self.neighbours, self.party_of, self.settings, products=True)
        return [
            peer
            for peer, committee in whole.items()
            if is_crowded(committee, self.party_of) or crowds_own_factors(committee, self.party_of)
        ]

    def _check_helpers(self) -> None:
        whole = form_committees(self.neighbours, self.party_of, self.settings, products=True)
        short = [
            (name, peer, reason)
            for peer, part in self.parts.items()
            if (reason := shortage(whole[peer]))
            for name in part.multiplied()
        ]
        if short:
            names = ", ".join(repr(name[:40]) for name, _, _ in short[:20])
            more = f" and {len(short) - 20:,} more" if len(short) > 20 else ""
            raise InputError(
                f"{self.problem.name}: there are too few helpers for {names}{more}. "
                f"{short[0][0][:40]!r} is at peer {short[0][1]}, and {short[0][2]}"
            )

    def write(
        self,
        folder: Path,
        *,
        strict: bool = True,
        local: bool = False,
        then: Callable[[], object] = lambda: None,
    ) -> None:
        """If `local`, the caller is every operator. `then` is called once the bootstrap's folder
        is whole.
        """
        storage.check_empty(folder)
        storage.make_folder(folder)
        try:
            bootstrap = BootstrapFolder(folder / "bootstrap")
            bootstrap.create(self.neighbours, self.job.spelt_out(self.settings))
            invitations = bootstrap.invite([DEALER, *self.parts], expires=None)
            then()
            dealer = KeyFolder(folder / "keydealer")
            storage.make_folder(dealer.path)
            dealer.save_invitation(invitations[DEALER])
            code = self.code
            custom = CustomJob(file=code.copy_name, function=code.function) if code else None
            trusted, crowded = dealer.identity().fingerprint, set(self.crowded())
            pinned = to_pin(self.settings)
            for peer, part in self.parts.items():
                degrees = {other: len(self.neighbours[other]) for other in self.neighbours[peer]}
                # A peer that may multiply is also a sender to itself.
                served = [*degrees, *[peer] * self.job.may_multiply]
                policy = Policy.admitting(
                    self.settings,
                    served,
                    custom,
                    crowded=not crowded.isdisjoint(served),
                    strict=strict,
                    local=local,
                )
                config = PeerConfig(
                    id=peer, neighbours=degrees, dealer=trusted, settings=pinned, policy=policy
                )
                home = peer_folder(folder, peer)
                create_folder(home, config, self.settings.job, part, durable=False)
                home.save_invitation(invitations[peer], durable=False)
                if code:
                    storage.write(
                        home.path / code.copy_name, storage.read(code.file), durable=False
                    )
        except BaseException:
            for written in folder.iterdir():
                shutil.rmtree(written, ignore_errors=True)
            raise


def peer_folder(folder: Path, peer: int) -> PeerFolder:
    return PeerFolder(folder / f"peer-{peer}")


def count_peers(asked: str | None, rows: int, name: str) -> int:
    if asked is None:
        return min(_DEFAULT_PEERS, rows)
    if asked == "all":
        return rows
    if not (asked.isdecimal() and len(asked) < 19 and 1 <= int(asked) <= rows):
        raise InputError(
            f"--peers should be `all`, or a number from 1 to {rows}, the rows of {name}."
        )
    return int(asked)


def process_groups(peers: int, processes: int | None) -> list[range]:
    if processes is None:
        processes = min(peers, _DEFAULT_PROCESSES)
    if not 1 <= processes <= peers:
        raise InputError(f"--processes should be from 1 to the number of peers, {peers}.")
    return [range(run.start + 1, run.stop + 1) for run in blocks(peers, processes)]
