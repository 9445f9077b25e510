"""Point Jacobi, the paper's section 5.1."""

from peer.arrays import Floats
from peer.methods.node import Node
from peer.methods.resume import first_x
from peer.methods.rounds import Matrix, QuickRounds
from peer.methods.start import Start
from peer.methods.stopping import StopRule


async def jacobi(
    node: Node, rows: Matrix, b: Floats, start: Start, stop: StopRule, omega: float
) -> Floats:
    """Iterate x ← x + ω(b − Ax), for rows already divided by their diagonal, until `stop`."""
    rounds = QuickRounds(node, rows, start, stop)
    x = await first_x(node, start, stop, len(b))
    while True:
        residual = b - await rounds.times(x)
        x = x + omega * residual
        if await rounds.finished(x, residual):
            return x
