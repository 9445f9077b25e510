"""peer.toml: a peer's id, neighbours, dealer and policy, and the input that they lead to."""

from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from peer.catalogue import graph_job_named, job_named
from peer.daemon.policy import CustomJob, Policy, TablePolicy
from peer.errors import InputError, RefusedError
from peer.ids import DEALER
from peer.job_settings import check_received
from peer.jobs.custom.data_file import Data, read_data
from peer.jobs.custom.part import CustomPart, load_program
from peer.jobs.part import Part
from peer.logs import log
from peer.net.model import Fingerprint, Model, PeerId
from peer.net.settings import Positive, Settings
from peer.readers.options import Reading
from peer.store import storage
from peer.store.migrations.folders import upgrade_peer
from peer.store.peer_folder import Arrays, PeerFolder

_NOTE = (
    "# This peer's settings. They are read again before every job.\n"
    "# [policy] says what it will run: see peersum's docs/security.md.\n"
)
_FIXED_NOTE = "# Unless that has strict = false, it runs only with the [settings] below.\n"
_TABLES_NOTE = '# To narrow it, add lists there such as analysts = ["ada"] and columns = ["age"].\n'


class PeerConfig(Model):
    id: PeerId
    neighbours: dict[PeerId, Positive] = Field(default_factory=dict)  # each with its degree
    dealer: Fingerprint | None = None
    settings: Settings | None = None  # those that the folder was made with
    policy: Policy = Policy()


class TableConfig(PeerConfig):
    """Its neighbours are the members of each question."""

    network: Literal["tables"] = "tables"
    policy: TablePolicy = TablePolicy()

    @field_validator("policy")
    @classmethod
    def _check_custom(cls, policy: TablePolicy) -> TablePolicy:
        if any(job.data or job.columns or job.sheet for job in policy.custom.values()):
            raise ValueError("custom: the question chooses the table and columns. Remove them here")
        return policy


def read_config(folder: PeerFolder) -> PeerConfig:
    if not folder.config_file.exists():
        raise InputError(
            f"{folder.path} is not a peer's folder: it has no peer.toml. "
            "Give the folder with --dir, or make one with `peer init` or `peer split`."
        )
    upgrade_peer(folder)
    table = storage.load_table(folder.config_file, storage.SETTINGS_FORMAT)
    config = storage.checked(
        folder.config_file, table, TableConfig if "network" in table else PeerConfig
    )
    if config.settings:
        try:
            # Its record and results must open even if its job cannot run.
            check_received(config.settings, to_run=False)
        except RefusedError as error:
            raise InputError(f"{folder.config_file}: {error} Correct [settings].") from None
    elif config.policy.strict and not isinstance(config, TableConfig):
        raise InputError(
            f"{folder.config_file} has no [settings] to hold jobs to. "
            "Add them as the organiser's job.toml has them, or set strict = false under [policy]."
        )
    return config


def create_folder(
    folder: PeerFolder, config: PeerConfig, job: str, part: Part, *, durable: bool
) -> None:
    storage.make_folder(folder.path)
    folder.save_input(job, part.arrays(), durable=durable)
    save_config(folder, config, durable=durable)


def save_config(folder: PeerFolder, config: PeerConfig, *, durable: bool) -> None:
    note = _NOTE + (_TABLES_NOTE if isinstance(config, TableConfig) else _FIXED_NOTE)
    table = {"format": storage.SETTINGS_FORMAT, **config.model_dump(mode="json", exclude_none=True)}
    if config.settings:
        table["settings"] = job_named(config.settings.job).spelt_out(config.settings)
    storage.save_table(folder.config_file, table, note=note, durable=durable)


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
            data = _custom_data(folder, job, custom)
            program = load_program(folder.path / custom.file, custom.function)
            neighbours = list(config.neighbours)
            return CustomPart(config.id, neighbours, program, data, config.policy.strict)
        kind = graph_job_named(job)
        return config.policy.limits_of(kind).applied_to(kind.load(config.id, _input(folder, job)))
    except (ValueError, KeyError, TypeError):
        raise folder.damaged_input() from None


def _custom_data(folder: PeerFolder, job: str, custom: CustomJob) -> Data:
    if custom.data:
        how = Reading(custom.sheet, sheet_option="`sheet` in peer.toml")
        return read_data(folder.path / custom.data, custom.columns or (), _warn, how)
    if custom.columns or custom.sheet:
        raise InputError(
            f"{folder.config_file}: the job {job} has `columns` or `sheet`, but no `data`. Add it."
        )
    arrays = _input(folder, job)
    header = [str(name) for name in arrays["header"]] if "header" in arrays else None
    return Data(np.asarray(arrays["values"], np.float64), header)


def _warn(text: str) -> None:
    if text.startswith("warning: "):
        log.warning(text.removeprefix("warning: "))


def _input(folder: PeerFolder, job: str) -> Arrays:
    held, arrays = folder.input()
    if held != job:
        problem = f"its input is for the job {held!r}, so it cannot run {job!r}."
        raise InputError(f"{folder.path}: {problem}", public=problem)
    return arrays
