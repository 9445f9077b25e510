"""The bootstrap's connections: enrolment, members and the organiser."""

import contextlib
import ssl

import trio

from bootstrap.job import Job
from bootstrap.roster import Member, Roster
from peer.errors import LinkError, PeersumError, ProtocolError, RefusedError
from peer.files import storage
from peer.files.bootstrap_folder import BootstrapFolder
from peer.logs import log
from peer.net.address import Address
from peer.net.link import Link
from peer.net.listener import Listener
from peer.net.messages import (
    AskStatus,
    Enrol,
    Failed,
    Finished,
    Heartbeat,
    InEpoch,
    Join,
    Message,
    Status,
    Submit,
    Welcome,
)
from peer.tasks import open_nursery

_TICK = 0.1
_IDLE_PATIENCE = 60.0
# How long a member has to show that it is alive when its id is claimed again.
_PROBE_SECONDS = 5.0


class Service:
    def __init__(self, folder: BootstrapFolder, listen: Address) -> None:
        self._folder = folder
        self._roster = Roster(folder)
        self._listener = Listener(listen)
        self._job: Job | None = None
        self._probes: dict[Member, trio.Event] = {}
        self.address = self._listener.address

        certificate = self._roster.identity.authority_certificate()
        folder.save_certificates(certificate, certificate)
        # Those who have yet to enrol, and the organiser, prove themselves with a token.
        self._context = folder.credentials().context(server=True, verify=ssl.CERT_OPTIONAL)

    async def run(self) -> None:
        local = self.address
        if local.is_wildcard:
            local = Address("::1" if ":" in local.host else "127.0.0.1", local.port)
        storage.write(self._folder.address_file, f"{local}\n", durable=False)
        log.info("listening", at=str(self.address), fingerprint=self._roster.identity.fingerprint)
        try:
            async with open_nursery() as nursery:
                nursery.start_soon(self._watch)
                await self._listener.serve(lambda: self._context, self._answer)
        finally:
            with contextlib.suppress(OSError):
                self._folder.address_file.unlink()

    async def _answer(self, link: Link, first: Message) -> None:
        match first:
            case Enrol():
                await link.part(self._roster.enrol(first))
            case Join():
                await self._attend(self._roster.identify(link, first))
            case Submit():
                self._roster.check_organiser(first.token)
                await self._run_job(link, first)
            case AskStatus():
                self._roster.check_organiser(first.token)
                job = self._job.status() if self._job else None
                dealer = self._roster.dealer is not None
                await link.part(Status(peers=self._roster.status(), dealer_online=dealer, job=job))
            case _:
                raise ProtocolError(f"it began with {first.kind!r}")

    async def _attend(self, member: Member) -> None:
        while earlier := self._roster.online.get(member.party):
            if await self._is_alive(earlier):
                raise RefusedError(f"{earlier} is already connected. Stop that process first.")
            self._drop(earlier, "stopped answering")
        self._roster.online[member.party] = member
        member.link.trust()
        member.link.send(Welcome())
        log.info("joined", who=str(member))
        try:
            while True:
                message = await member.link.receive()
                self._end_probe(member)
                if isinstance(message, InEpoch):
                    if self._job and self._job.state == "running":
                        self._job.deliver(member, message)
                elif not isinstance(message, Heartbeat):
                    raise ProtocolError(f"it sent {message.kind!r} out of turn")
                elif message.wants_reply:
                    member.link.send(Heartbeat())
                elif job := self._job_of(member):
                    job.note_standstill(member, message.standstill)
        except ProtocolError as error:
            self._drop(member, f"broke the protocol ({error})")
        finally:
            self._drop(member, "disconnected")

    async def _is_alive(self, member: Member) -> bool:
        """A restarted peer must not be locked out by its own dead connection."""
        probe = self._probes.setdefault(member, trio.Event())
        member.link.send(Heartbeat(wants_reply=True))
        with trio.move_on_after(_PROBE_SECONDS):
            await probe.wait()
        # A member that is busy with a job gets the job's own timeout instead.
        alive = probe.is_set() or self._job_of(member) is not None
        return alive and self._roster.online.get(member.party) is member

    def _end_probe(self, member: Member) -> None:
        if member in self._probes:
            self._probes.pop(member).set()

    def _drop(self, member: Member, how: str) -> None:
        if self._roster.online.get(member.party) is member:
            del self._roster.online[member.party]
            member.link.close()
            log.info("left", who=str(member), how=how)
            self._end_probe(member)
            if self._job:
                self._job.lose(member, how)

    def _job_of(self, member: Member) -> Job | None:
        job = self._job
        return job if job and job.state == "running" and member in job.members else None

    async def _watch(self) -> None:
        while True:
            await trio.sleep(_TICK)
            for member in list(self._roster.online.values()):
                job = self._job_of(member)
                patience = job.settings.timeout if job else _IDLE_PATIENCE
                if member.link.silence(_TICK) >= patience:
                    self._drop(member, f"has been silent for {patience:g} s")

    async def _run_job(self, organiser: Link, request: Submit) -> None:
        if self._job and self._job.state == "running":
            raise RefusedError(f"job {self._job.id} is still running. Submit again when it ends.")
        job = self._job = Job(request.settings, self._roster)
        log.info("job submitted", job=job.id, scheme=job.settings.scheme)
        try:
            async with open_nursery() as nursery:
                nursery.start_soon(_show_progress, organiser, job)
                nursery.start_soon(organiser.expect, Heartbeat)  # raises when the organiser leaves
                report = await job.run()
                nursery.cancel_scope.cancel()
        except Exception as error:
            if isinstance(error, LinkError):
                log.warning("job cancelled", job=job.id, reason="the organiser left")
                return
            if not isinstance(error, PeersumError):
                raise
            log.warning("job failed", job=job.id, reason=str(error))
            await organiser.part(Failed(reason=str(error), bad_input=error.exit_code == 2))
        else:
            log.info("job done", job=job.id, rounds=report.get("rounds"))
            await organiser.part(Finished(report=report))


async def _show_progress(organiser: Link, job: Job) -> None:
    """This is also the organiser's heartbeat."""
    while True:
        organiser.send(job.progress())
        await trio.sleep(_TICK)
