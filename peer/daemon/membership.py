"""Enrolling with the bootstrap, staying joined to it, and listening for other members."""

import contextlib
import secrets
import ssl
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import NoReturn

import trio
from cryptography.hazmat.primitives.serialization import Encoding

from peer.errors import InputError, LinkError, RefusedError
from peer.files.keys import INVITATION_VARIABLE, KeyFolder
from peer.logs import log
from peer.net.address import Address
from peer.net.identity import Invitation, anonymous_context
from peer.net.link import HANDSHAKE_SECONDS, Link, dial
from peer.net.listener import Handler, Listener
from peer.net.messages import Enrol, Enrolled, Heartbeat, Join, Welcome
from peer.tasks import open_nursery

# Between jobs a new connection costs nothing, and a dead one would keep us out of the next.
IDLE_PATIENCE = 5.0
_TICK = 0.5
_LONGEST_PAUSE = 1.0
# So many tokens fit the frame that a stranger may send.
_TOKENS_PER_REQUEST = 5000


@dataclass(frozen=True)
class Addresses:
    bootstrap: Address
    listen: Address | None = None  # by default a free port, on the interface to the bootstrap
    advertise: Address | None = None  # by default the listening address


class Membership:
    def __init__(
        self, folder: KeyFolder, invitations: Mapping[int, Invitation | None], addresses: Addresses
    ) -> None:
        self._folder = folder
        self._ids = tuple(sorted(invitations))
        self._addresses = addresses
        self._tokens = {id_: i.token for id_, i in invitations.items() if i}
        pinned = {i.bootstrap for i in invitations.values() if i}
        if len(pinned) > 1:
            raise InputError("these invitations are for different networks. Start them apart.")
        if (authority := pinned.pop() if pinned else folder.authority()) is None:
            raise InputError(
                f"{folder.path} has no invitation. Put the one from the organiser in "
                f"{folder.invitation_file}, or in {INVITATION_VARIABLE}."
            )
        if addresses.advertise and addresses.advertise.is_wildcard:
            raise InputError(f"no one can dial {addresses.advertise}. --advertise a real host.")
        self._authority: str = authority
        self._listener = Listener(addresses.listen) if addresses.listen else None
        self._serving = False
        self._process = secrets.token_hex(8)
        self._pinning: ssl.SSLContext | None = None
        self.identity = folder.identity()
        self.patience = IDLE_PATIENCE  # how long the bootstrap may be silent
        self.address: Address | None = None
        self.client_context: ssl.SSLContext

    async def run(self, serve: Callable[[Link], Awaitable[None]], answer: Handler) -> NoReturn:
        """Call `serve` with each link to the bootstrap, and `answer` for each caller."""
        pause, last_problem = 0.05, None
        async with open_nursery() as nursery:
            while True:
                try:
                    with contextlib.closing(await self._join(nursery, answer)) as link:
                        log.info("joined", bootstrap=str(self._addresses.bootstrap))
                        pause, last_problem = 0.05, None
                        async with open_nursery() as inner:
                            inner.start_soon(self._watch, link)
                            await serve(link)
                except Exception as error:
                    where = self._addresses.bootstrap
                    if isinstance(error, RefusedError):
                        raise RefusedError(
                            f"cannot join the bootstrap at {where}: {error}"
                        ) from None
                    if not isinstance(error, LinkError):
                        raise
                    if str(error) != last_problem:
                        last_problem = str(error)
                        log.info("waiting for the bootstrap", at=str(where), reason=last_problem)
                await trio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
        raise AssertionError("unreachable")

    async def _join(self, nursery: trio.Nursery, answer: Handler) -> Link:
        if self._pinning is None:
            await self._enrol()
            credentials = self._folder.credentials()
            self.client_context = credentials.context(server=False)
            self._server_context = credentials.context(server=True)
            # The bootstrap is known by its key alone: it signs a new certificate at each start.
            self._pinning = credentials.context(server=False, verify=ssl.CERT_NONE)
        link = await dial(self._addresses.bootstrap, self._pinning, self._authority)
        try:
            listener = self._listener = self._listener or Listener(Address(link.local_host, 0))
            self.address = self._advertised(listener.address, link.local_host)
            if not self._serving:
                self._serving = True
                nursery.start_soon(listener.serve, lambda: self._server_context, answer)
                log.info("listening", at=str(listener.address), advertised=str(self.address))
            link.send(Join(peers=self._ids, address=str(self.address), process=self._process))
            with trio.move_on_after(HANDSHAKE_SECONDS):
                await link.expect(Welcome)
                link.keep_alive(IDLE_PATIENCE)
                return link
            raise LinkError("it did not answer")
        except BaseException:
            link.close()
            raise

    async def _enrol(self) -> None:
        """Claim each invited id for our key. Claiming again with the same key is harmless."""
        tokens = list(self._tokens.items())
        for start in range(0, len(tokens), _TOKENS_PER_REQUEST):
            link = await dial(self._addresses.bootstrap, anonymous_context(), self._authority)
            with contextlib.closing(link), trio.move_on_after(HANDSHAKE_SECONDS) as deadline:
                batch = dict(tokens[start : start + _TOKENS_PER_REQUEST])
                link.send(Enrol(tokens=batch, request=self.identity.certificate_request()))
                enrolled = await link.expect(Enrolled)
            if deadline.cancelled_caught or link.certificate is None:
                raise LinkError("it did not answer")
            authority = link.certificate.public_bytes(Encoding.PEM)
            self._folder.save_certificates(enrolled.certificate, authority)

    def _advertised(self, listening: Address, local_host: str) -> Address:
        if given := self._addresses.advertise:
            return Address(given.host, given.port or listening.port)
        return Address(local_host, listening.port) if listening.is_wildcard else listening

    async def _watch(self, link: Link) -> NoReturn:
        while (silence := link.silence(_TICK)) <= self.patience:
            if silence > self.patience / 3:
                link.offer(Heartbeat(wants_reply=True))
            await trio.sleep(_TICK)
        raise LinkError(f"it has been silent for {self.patience:g} s")
