"""Conducting one job: propose it, start it, run its barriers, and commit its results."""

import secrets
from collections import defaultdict
from collections.abc import Callable
from typing import Literal, TypeVar

import trio

from bootstrap.roster import Member, Roster
from peer.crypto import wide
from peer.daemon.party import OUT_OF_STEP
from peer.errors import InputError, JobError, PeersumError, name_peers
from peer.net.messages import (
    Abort,
    Accept,
    Commit,
    Committed,
    Contribution,
    Deal,
    Dealing,
    Dealt,
    Done,
    Facts,
    Failure,
    Fetch,
    Fetched,
    InEpoch,
    JobStatus,
    Message,
    Progress,
    Start,
    Total,
)
from peer.net.settings import Settings
from peer.schemes.committees import circles, proposals

Answer = TypeVar("Answer", Accept, Dealt, Fetched, Done, Committed)

# How long a job that needs keys waits for a dealer that may still be starting.
_DEALER_PATIENCE = 5.0


class Job:
    def __init__(self, settings: Settings, roster: Roster) -> None:
        self.id = secrets.token_hex(8)
        self.settings = settings
        self.members: list[Member] = []
        self.state: Literal["running", "done", "failed"] = "running"
        self._roster = roster
        self._epoch = 1
        self._dealer: Member | None = None
        self._asked: list[Member] = []
        self._stage = "waiting for peers"
        self._round = 0
        self._residual: float | None = None
        self._step = 0
        self._standstills: dict[Member, int | None] = {}
        self._still: set[Member] = set()
        self._moved = 0.0
        self._contributions: dict[Member, bytes] = {}
        self._answers: dict[Member, InEpoch] = {}
        self._refusals: dict[Member, Failure] = {}
        self._awaited: type[InEpoch] | None = None
        self._wake = trio.Event()
        self._error: PeersumError | None = None

    async def run(self) -> Facts:
        """Return the report. On failure or cancellation, tell the peers to give up."""
        try:
            report = await self._conduct()
        except BaseException as error:
            self.fail(error if isinstance(error, PeersumError) else JobError("it was cancelled."))
            self.state = self._stage = "failed"
            abort = Abort(job=self.id, epoch=self._epoch, reason=str(self._error))
            for member in filter(None, [*self.members, self._dealer]):
                member.link.send(abort)
            raise
        self.state = self._stage = "done"
        return report

    def deliver(self, member: Member, message: InEpoch) -> None:
        if (message.job, message.epoch) != (self.id, self._epoch):
            return
        if member not in self._asked:
            return
        if isinstance(message, Failure) and self._awaited is not Accept:
            self.fail(_explain({member: message}))
        elif isinstance(message, Dealing) and self._awaited is Dealt:
            self._stage = f"dealing keys, {message.done} of {message.of} done"
        elif member in self._answers or member in self._contributions:
            self.fail(JobError(f"{member} answered twice."))
        elif isinstance(message, Contribution) and self._awaited is Done:
            self._contribute(member, message)
        elif isinstance(message, Failure):
            # Hear everyone out, so that all who refuse are named.
            self._answers[member] = self._refusals[member] = message
        elif type(message) is self._awaited:
            self._answers[member] = message
        else:
            self.fail(JobError(f"{member} sent a message out of turn."))

        if len(self._answers) == len(self._asked):
            self._wake.set()
        elif len(self._answers) + len(self._contributions) == len(self._asked):
            self.fail(
                JobError(
                    f"{next(iter(self._answers))} is done, and the rest are not: {OUT_OF_STEP}"
                )
            )

    def note_standstill(self, member: Member, mark: int | None) -> None:
        """End a job whose parties are all alive, but have only waited for a whole timeout."""
        now, timeout = trio.current_time(), self.settings.timeout
        if mark is None or self._standstills.get(member) != mark:
            self._standstills[member], self._moved = mark, now
            self._still.clear()
        elif now - self._moved > timeout and self._awaited is Done:
            self._still.add(member)
            if len(self._still) == len(self.members):
                advice = "If the network is just slow, raise --timeout."
                self.fail(JobError(f"nothing moved for {timeout:g} s: {OUT_OF_STEP} {advice}"))

    def lose(self, member: Member, how: str) -> None:
        finished = self._awaited is Committed and member in self._answers
        if not finished and (member in self.members or member in self._asked):
            when = f"in round {self._round}" if self._round else f"while {self._stage}"
            self.fail(JobError(f"{member} {how} {when}. Restart it, then submit again."))

    def fail(self, error: PeersumError) -> None:
        if self.state == "running":
            self._error = self._error or error
            self._wake.set()

    def progress(self) -> Progress:
        return Progress(stage=self._stage, round=self._round, residual=self._residual)

    def status(self) -> JobStatus:
        return JobStatus(
            id=self.id,
            state=self.state,
            stage=self._stage,
            round=self._round,
            residual=self._residual,
            error=str(self._error) if self._error else None,
        )

    async def _conduct(self) -> Facts:
        began = trio.current_time()
        await self._wait_for_peers()
        party_of = {peer: member.party for member in self.members for peer in member.peers}
        offers = proposals(self.id, self._epoch, self._roster.topology, party_of, self.settings)

        accepted = await self._ask("proposing", lambda m: offers[m.party], Accept)
        contacts = {member.party: answer.contact for member, answer in accepted.items()}
        keyset = offers[self.members[0].party].keyset
        deals = {answer.deal for answer in accepted.values()}
        if keyset and (len(deals) > 1 or None in deals):
            await self._deal(keyset, party_of)

        def start(member: Member) -> Start:
            offer = offers[member.party]
            known = {*offer.party_of.values(), *offer.sum_partners}
            return Start(job=self.id, epoch=self._epoch, contacts={p: contacts[p] for p in known})

        done = list((await self._ask("linking up", start, Done)).values())
        if any(other.facts != done[0].facts for other in done):
            raise JobError("the peers disagree about how the job ended. One of them is faulty.")
        commit = Commit(job=self.id, epoch=self._epoch)
        await self._ask("writing results", lambda _: commit, Committed)
        return self._report(done, trio.current_time() - began)

    async def _wait_for_peers(self) -> None:
        timeout = self.settings.timeout
        deadline = trio.current_time() + timeout
        while absent := self._roster.absent():
            self._stage = f"waiting for {name_peers(absent, 5)}"
            if trio.current_time() > deadline:
                raise JobError(
                    f"{name_peers(absent)} did not join within {timeout:g} s. "
                    "Run `peer start` for each, or raise --timeout."
                )
            await trio.sleep(0.02)
        self.members = [m for m in self._roster.online.values() if m is not self._roster.dealer]
        for member in self.members:
            member.link.reset_silence()

    async def _deal(self, keyset: str, party_of: dict[int, str]) -> None:
        self._stage = "waiting for the key dealer"
        with trio.move_on_after(min(self.settings.timeout, _DEALER_PATIENCE)):
            while self._roster.dealer is None:  # noqa: ASYNC110
                await trio.sleep(0.02)
        if (dealer := self._roster.dealer) is None:
            raise JobError(
                "the peers have no Paillier keys for these committees, and no key dealer is "
                "connected. Run `keydealer start --dir D/keydealer --bootstrap HOST:PORT`, "
                "then submit again."
            )
        self._dealer = dealer
        order = Deal(
            job=self.id,
            epoch=self._epoch,
            keyset=keyset,
            bits=self.settings.key_bits,
            circles=tuple(circles(self._roster.topology, party_of, self.settings).values()),
            party_of=party_of,
        )
        dealt = await self._ask("dealing keys", lambda _: order, Dealt, whom=[dealer])
        fetch = Fetch(
            job=self.id, epoch=self._epoch, deal=dealt[dealer].deal, address=dealer.address
        )
        await self._ask("fetching keys", lambda _: fetch, Fetched)

    async def _ask(
        self,
        stage: str,
        question: Callable[[Member], Message],
        kind: type[Answer],
        whom: list[Member] | None = None,
    ) -> dict[Member, Answer]:
        if self._error:
            raise self._error
        self._asked = whom or self.members
        self._stage, self._awaited, self._answers, self._wake = stage, kind, {}, trio.Event()
        for member in self._asked:
            member.link.send(question(member))
        await self._wake.wait()
        if self._refusals:
            raise _explain(self._refusals)
        if self._error:
            raise self._error
        return {member: a for member, a in self._answers.items() if isinstance(a, kind)}

    def _contribute(self, member: Member, message: Contribution) -> None:
        size = len(next(iter(self._contributions.values()), message.masked))
        if message.step != self._step or len(message.masked) != size:
            self.fail(
                JobError(
                    f"{member} is out of step with the others. "
                    "Check that all inputs have the same number of columns."
                )
            )
            return
        self._contributions[member] = message.masked
        if len(self._contributions) == len(self.members):
            total = wide.add(self._contributions.values(), size)
            answer = Total(job=self.id, epoch=self._epoch, step=self._step, total=total)
            for waiting in self.members:
                waiting.link.send(answer)
            self._contributions = {}
            self._step += 1
            self._stage, self._round, self._residual = "running", message.round, message.residual

    def _report(self, done: list[Done], seconds: float) -> Facts:
        solving = max(answer.solve_seconds for answer in done)
        return {
            "format": 1,
            "id": self.id,
            "job": self.settings.job,
            "scheme": self.settings.scheme,
            "method": self.settings.method,
            "private": self.settings.private,
            "keys_dealt": self._dealer is not None,
            "start": "zero" if self.settings.zero_start else "masked",
            "peers": len(self._roster.topology),
            "processes": len(self.members),
            **done[0].facts,
            "setup_seconds": max(seconds - solving, 0.0),
            "solve_seconds": solving,
            "messages": sum(answer.messages for answer in done),
            "bytes": sum(answer.bytes_sent for answer in done),
        }


def _explain(failures: dict[Member, Failure]) -> PeersumError:
    """One sentence for each distinct reason, naming all who gave it."""
    peers: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for member, failure in failures.items():
        peers[failure.cause, failure.reason] += member.peers
    sentences = [
        reason
        if cause == "method"
        else f"{name_peers(ids)} {'refused the job' if cause == 'policy' else 'failed'}: {reason}"
        for (cause, reason), ids in sorted(peers.items(), key=lambda item: min(item[1]))
    ]
    only_input = all(cause == "input" for cause, _ in peers)
    return (InputError if only_input else JobError)(" ".join(sentences)[:10_000])
