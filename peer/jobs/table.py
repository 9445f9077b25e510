"""The jobs, by the names that users give."""

import re
from collections.abc import Callable

import numpy as np

from peer.errors import InputError
from peer.jobs.base import Part
from peer.jobs.custom import Holding, load_function
from peer.jobs.graph_sum import Nodes
from peer.jobs.lstsq import Observations
from peer.jobs.product import Products
from peer.jobs.recommend import Users
from peer.jobs.solve import Equations
from peer.jobs.trust import Accounts
from peer.readers.matrices import read_dense
from peer.store.peer_folder import Arrays, PeerConfig, PeerFolder

# Each raises ValueError, KeyError or TypeError if the arrays are not a part of its job.
JOBS: dict[str, Callable[[int, Arrays], Part]] = {
    "solve": Equations.load,
    "lstsq": Observations.load,
    "sum": Nodes.load,
    "product": Products.load,
    "trust": Accounts.load,
    "recommend": Users.load,
}


def check_custom_name(name: str, form: str) -> None:
    if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII) or name in JOBS:
        raise InputError(
            f"{name!r} cannot name a job. Write {form}, for a function that is not called "
            f"{', '.join(JOBS)}."
        )


def load_part(folder: PeerFolder, config: PeerConfig, job: str) -> Part:
    try:
        if custom := config.policy.custom.get(job):
            values = (
                read_dense(folder.path / custom.data)
                if custom.data
                else np.asarray(_input(folder, job)["values"], np.float64)
            )
            function = load_function(folder.path / custom.file, custom.function)
            return Holding(config.id, list(config.neighbours), function, values)
        arrays = _input(folder, job)
        return JOBS[job](config.id, arrays)
    except (ValueError, KeyError, TypeError):
        raise folder.damaged_input() from None


def _input(folder: PeerFolder, job: str) -> Arrays:
    held, arrays = folder.input()
    if held != job:
        problem = f"its input is for the job {held!r}, so it cannot run {job!r}."
        raise InputError(f"{folder.path}: {problem}", public=problem)
    return arrays
