"""Getting a certificate from the bootstrap, and keeping it fresh."""

import ssl
import time
from collections.abc import Mapping
from typing import NoReturn

import trio
from cryptography.hazmat.primitives.serialization import Encoding

from peer.errors import InputError, LinkError, PeersumError, RefusedError
from peer.logs import log
from peer.net.address import Address
from peer.net.identity import Invitation, anonymous_context, date_of
from peer.net.link import Link, ask, dial
from peer.net.messages import Enrol, Enrolled, Renew
from peer.store.key_folder import INVITATION_VARIABLE, KeyFolder

# So many tokens fit the frame that a stranger may send.
_TOKENS_PER_REQUEST = 5000
# Looking at the clock this often also catches up with a machine that was suspended.
_LONGEST_NAP = 60.0


class Enrolment:
    def __init__(
        self, folder: KeyFolder, invitations: Mapping[int, Invitation | None], bootstrap: Address
    ) -> None:
        self._folder, self._bootstrap = folder, bootstrap
        self._tokens = {id_: i.token for id_, i in invitations.items() if i}
        pinned = {i.bootstrap for i in invitations.values() if i}
        if len(pinned) > 1:
            raise InputError("these invitations are for different networks. Start them apart.")
        if (authority := pinned.pop() if pinned else folder.authority()) is None:
            raise InputError(
                f"{folder.path} has no invitation. Put the one from the organiser in "
                f"{folder.invitation_file}, or in {INVITATION_VARIABLE}."
            )
        self.authority: str = authority
        self._loaded = False
        self.identity = folder.identity()
        self.validity = folder.validity(self.identity.fingerprint)
        self.refusal: RefusedError | None = None  # of an invitation that may not be needed
        self.client_context: ssl.SSLContext
        self.server_context: ssl.SSLContext

    async def dial(self) -> Link:
        """Reach the bootstrap with a certificate, getting one first if need be."""
        expiry = self.validity.expires if self.validity else None
        expired = expiry is not None and expiry <= time.time()
        if self._tokens and (expired or not self._loaded):
            try:
                await self._enrol()
            except RefusedError as error:
                if expired or expiry is None:
                    raise
                self.refusal = error
        elif expiry is not None and expired:
            raise RefusedError(
                f"{self._folder.certificate_file} expired on {date_of(expiry)}. Ask the organiser "
                f"for a new invitation, put it in {self._folder.invitation_file}, and keep the key."
            )
        if not self._loaded:
            self._load()
        return await dial(self._bootstrap, self._pinning, self.authority)

    async def keep_fresh(self) -> NoReturn:
        """Open links go on as they are, so a renewal disturbs no job."""
        while True:
            if self.validity is None or not self._loaded:
                await trio.sleep(1)
                continue
            due, life = self.validity.renewal, self.validity.expires - self.validity.issued
            if time.time() >= due:
                try:
                    request = Renew(request=self.identity.certificate_request())
                    await self._obtain(await self.dial(), request)
                    log.info("renewed the certificate", until=date_of(self.validity.expires))
                except PeersumError as error:
                    log.warning("cannot renew the certificate", reason=str(error))
            await trio.sleep(min(max(life / 20, 0.5), _LONGEST_NAP))

    async def _enrol(self) -> None:
        """Claim each invited id for our key. Claiming again with the same key is harmless."""
        tokens = list(self._tokens.items())
        for start in range(0, len(tokens), _TOKENS_PER_REQUEST):
            batch = dict(tokens[start : start + _TOKENS_PER_REQUEST])
            link = await dial(self._bootstrap, anonymous_context(), self.authority)
            await self._obtain(
                link, Enrol(tokens=batch, request=self.identity.certificate_request())
            )

    async def _obtain(self, link: Link, request: Enrol | Renew) -> None:
        enrolled = await ask(link, request, Enrolled)
        if link.certificate is None:
            raise LinkError("it showed no certificate")
        authority = link.certificate.public_bytes(Encoding.PEM)
        self._folder.save_certificates(enrolled.certificate, authority)
        self._load()

    def _load(self) -> None:
        credentials = self._folder.credentials()
        self.client_context = credentials.context(server=False)
        self.server_context = credentials.context(server=True)
        # The bootstrap is known by its key alone: it signs a new certificate at each start.
        self._pinning = credentials.context(server=False, verify=ssl.CERT_NONE)
        self.validity = self._folder.validity(self.identity.fingerprint)
        self._loaded = True
