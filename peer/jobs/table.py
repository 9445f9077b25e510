"""The jobs, by the names that users give. Everything else finds them here."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from peer.jobs.base import Job
from peer.jobs.custom.job import JOB as CUSTOM

_PACKAGES = (
    "solve",
    "lstsq",
    "sum",
    "product",
    "trust",
    "recommend",
    "beliefs",
    "describe",
    "glm",
    "pca",
    "cluster",
)

JOBS: dict[str, Job] = {name: import_module(f"peer.jobs.{name}.job").JOB for name in _PACKAGES}
# By the word after `peer run`.
COMMANDS: dict[str, Job] = JOBS | {"custom": CUSTOM}


def job_named(name: str, *, custom: bool = False) -> Job:
    """Any other name is a user's. So is one of ours where a user had it first: say `custom`."""
    return CUSTOM if custom else JOBS.get(name, CUSTOM)


def job_asked(name: str) -> Job:
    """As an analyst must take it: a name that a user's job may have had first is theirs."""
    job = job_named(name)
    return job if job.query or job.reserved else CUSTOM


def job_reported(report: Mapping[str, Any]) -> Job:
    return job_named(report["job"], custom=report.get("custom", False))
