"""The jobs, by the names that users give."""

from peer.errors import InputError
from peer.files.peer_folder import PeerFolder
from peer.jobs.base import Part, PartLoader
from peer.jobs.solve import Equations

JOBS: dict[str, PartLoader] = {
    "solve": Equations.load,
}


def load_part(folder: PeerFolder, peer: int, job: str) -> Part:
    held, arrays = folder.input()
    if held != job or job not in JOBS:
        problem = f"its input is for the job {held!r}, so it cannot run {job!r}."
        raise InputError(f"{folder.path}: {problem}", public=problem)
    try:
        return JOBS[job](peer, arrays)
    except (ValueError, KeyError, TypeError):
        raise folder.damaged_input() from None
