"""Gauss–Seidel and SOR. Peers of one colour are never neighbours, so they can step together."""

import hashlib

import numpy as np
from scipy.sparse import csc_array, eye_array, tril

from peer.arrays import Floats
from peer.methods.node import Node
from peer.methods.resume import first_x
from peer.methods.rounds import Rounds
from peer.methods.rows import Rows
from peer.methods.start import Start
from peer.methods.stopping import StopRule


async def gauss_seidel(
    node: Node, rows: Rows, b: Floats, start: Start, stop: StopRule, omega: float
) -> Floats:
    """A round sweeps the colours in turn, and each peer its own rows in order. One barrier."""
    from scipy.sparse.linalg import splu  # slow to load, and only this method needs it

    lower = csc_array(tril(rows.inside, -1) + eye_array(len(b)) / omega)
    sweep = splu(lower, permc_spec="NATURAL", diag_pivot_thresh=0).solve
    own, theirs, colours = await colour(node)
    rounds = Rounds(node, rows, start, stop)
    x = await first_x(node, start, stop, len(b))
    residual = b
    while True:
        for turn in range(colours):
            receivers = [neighbour for neighbour, shade in theirs.items() if shade == turn]
            outside = await rows.outside(node, x, rounds.unit, receivers, wanted=turn == own)
            if turn == own:
                residual = b - outside - np.asarray(rows.inside @ x)
                x = x + sweep(residual)
        if await rounds.finished(x, residual):
            return x


async def colour(node: Node) -> tuple[int, dict[int, int], int]:
    """This peer's colour, its neighbours', and how many there are. It uses only the topology.

    A peer takes the lowest free colour once all neighbours of higher rank have one. Ranks are
    hashes, since ranking by id would make a chain of peers wait on each other in turn.
    """
    ahead = [other for other in node.neighbours if _rank(other) > _rank(node.id)]
    own, theirs, colours = -1, dict.fromkeys(node.neighbours, -1), 0
    while True:
        if own < 0 and all(theirs[other] >= 0 for other in ahead):
            own = min(set(range(len(theirs) + 1)) - set(theirs.values()))
        notes = await node.tell("colour", dict.fromkeys(theirs, own.to_bytes(4, signed=True)))
        theirs = {other: int.from_bytes(note, signed=True) for other, note in notes.items()}
        # Each pass can bring in at most one new colour.
        waiting, new = await node.global_sum(np.array([own < 0, own >= colours], np.float64))
        colours += new > 0.5
        if waiting < 0.5:
            return own, theirs, int(colours)


def _rank(peer: int) -> bytes:
    return hashlib.sha256(str(peer).encode()).digest()
