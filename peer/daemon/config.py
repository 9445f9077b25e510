"""peer.toml: a peer's id, neighbours, dealer and policy, and the input that they lead to."""

import numpy as np
from pydantic import Field

from peer.daemon.policy import Policy
from peer.errors import InputError
from peer.ids import DEALER
from peer.jobs.custom.part import CustomPart, load_function
from peer.jobs.part import Part
from peer.jobs.table import job_named
from peer.net.model import Fingerprint, Model, PeerId
from peer.net.settings import Positive
from peer.readers.matrices import read_dense
from peer.store import storage
from peer.store.peer_folder import Arrays, PeerFolder

_NOTE = (
    "# This peer's settings. They are read again before every job.\n"
    "# [policy] says what it will run: see peersum's docs/security.md.\n"
)


class PeerConfig(Model):
    id: PeerId
    neighbours: dict[PeerId, Positive] = Field(default_factory=dict)  # each with its degree
    dealer: Fingerprint | None = None
    policy: Policy = Policy()


def read_config(folder: PeerFolder) -> PeerConfig:
    if not folder.config_file.exists():
        raise InputError(
            f"{folder.path} is not a peer's folder: it has no peer.toml. "
            "Give the folder with --dir, or make one with `peer init` or `peer split`."
        )
    return storage.load(folder.config_file, PeerConfig)


def create_folder(
    folder: PeerFolder, config: PeerConfig, job: str, part: Part, *, durable: bool
) -> None:
    storage.make_folder(folder.path)
    folder.save_input(job, part.arrays(), durable=durable)
    storage.save(folder.config_file, config, note=_NOTE, durable=durable)


def dealer_of(folder: PeerFolder) -> str | None:
    """The key of the one dealer that the operator trusts."""
    named = {read_config(folder).dealer, (folder.roster() or {}).get(DEALER)} - {None}
    if len(named) > 1:
        raise InputError(
            f"{folder.config_file} and {folder.roster_file} name different dealers. Keep one."
        )
    return named.pop() if named else None


def load_part(folder: PeerFolder, config: PeerConfig, job: str) -> Part:
    try:
        if custom := config.policy.custom.get(job):
            values = (
                read_dense(folder.path / custom.data)
                if custom.data
                else np.asarray(_input(folder, job)["values"], np.float64)
            )
            function = load_function(folder.path / custom.file, custom.function)
            return CustomPart(config.id, list(config.neighbours), function, values)
        return job_named(job).load(config.id, _input(folder, job))
    except (ValueError, KeyError, TypeError):
        raise folder.damaged_input() from None


def _input(folder: PeerFolder, job: str) -> Arrays:
    held, arrays = folder.input()
    if held != job:
        problem = f"its input is for the job {held!r}, so it cannot run {job!r}."
        raise InputError(f"{folder.path}: {problem}", public=problem)
    return arrays
