"""The organiser's side of the bootstrap: submit a job, or ask how things stand."""

import contextlib
from collections.abc import Callable

import trio

from peer.errors import InputError, JobError, LinkError, ProtocolError, RefusedError
from peer.net.address import Address
from peer.net.identity import Invitation, anonymous_context
from peer.net.link import HANDSHAKE_SECONDS, Link, dial
from peer.net.messages import (
    AskStatus,
    Facts,
    Failed,
    Finished,
    Progress,
    Refused,
    Status,
    Submit,
)
from peer.net.settings import Settings


async def connect(
    locate: Callable[[], Address | None], credential: Invitation, patience: float
) -> Link:
    """Reach the bootstrap, which may still be starting. `locate` says where it listens now."""
    deadline = trio.current_time() + patience
    while True:
        problem = "the bootstrap is not running"
        if address := locate():
            try:
                return await dial(address, anonymous_context(), credential.bootstrap)
            except LinkError as error:
                problem = f"cannot reach the bootstrap at {address}: {error}"
        if trio.current_time() > deadline:
            raise JobError(f"{problem}. Start it with `bootstrap start`.")
        await trio.sleep(0.05)


async def submit(
    link: Link, credential: Invitation, settings: Settings, show: Callable[[Progress], None]
) -> Facts:
    """Run a job and return its report. Leaving early cancels the job."""
    patience = max(settings.timeout, HANDSHAKE_SECONDS)
    with contextlib.closing(link):
        link.send(Submit(token=credential.token, settings=settings))
        try:
            while True:
                with trio.fail_after(patience):
                    message = await link.receive()
                match message:
                    case Progress():
                        show(message)
                    case Finished():
                        return message.report
                    case Failed():
                        raise (InputError if message.bad_input else JobError)(message.reason)
                    case Refused():
                        raise RefusedError(f"the bootstrap refused the job: {message.reason}")
                    case _:
                        raise ProtocolError(f"it sent {message.kind!r} out of turn")
        except trio.TooSlowError:
            problem = f"it has been silent for {patience:g} s"
        except LinkError as error:
            problem = str(error)
    raise JobError(f"lost the bootstrap: {problem}. Start it again, then submit again.")


async def status(link: Link, credential: Invitation) -> Status:
    with contextlib.closing(link), trio.move_on_after(HANDSHAKE_SECONDS):
        link.send(AskStatus(token=credential.token))
        return await link.expect(Status)
    raise JobError("the bootstrap did not answer. Check its log.")
