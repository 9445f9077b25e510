"""The jobs, by the names that users give. Everything else finds them here."""

from importlib import import_module

from peer.errors import InputError
from peer.jobs.base import Job
from peer.jobs.custom.job import JOB as CUSTOM

_PACKAGES = ("solve", "lstsq", "sum", "product", "trust", "recommend", "beliefs")
_STATS = {"describe": "describe.job", "glm": "glm.job", "pca": "pca", "cluster": "cluster.job"}

JOBS: dict[str, Job] = {name: import_module(f"peer.jobs.{name}.job").JOB for name in _PACKAGES}
JOBS |= {name: import_module(f"peer.stats.{at}").JOB for name, at in _STATS.items()}
# By the word after `peer run`.
COMMANDS: dict[str, Job] = JOBS | {"custom": CUSTOM}


def job_named(name: str) -> Job:
    """Any other name is a user's."""
    return JOBS.get(name, CUSTOM)


def check_own_name(name: str) -> None:
    if name in JOBS:
        raise InputError(f"{name} is one of peersum's own jobs. Give your function another name.")
