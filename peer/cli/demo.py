"""`peer demo`: a small problem on a real local network."""

import numpy as np
import trio
from scipy.sparse import csr_array

from peer.cli import display
from peer.cli.remarks import Remarks
from peer.errors import JobError
from peer.jobs.solve.part import System
from peer.local.plan import Plan
from peer.local.running import run_plan
from peer.net.settings import Settings

_STORY = """\
Eight firms buy from each other. How much must each produce next year, to fill its own
orders and to supply the other seven? That depends on every firm's order book, and no firm
will show its own. Each now runs as a separate process, and learns only its own answer.
"""
# Made-up firms, and their orders from outside in millions.
_ORDERS = {
    "farm": 4.0,
    "mill": 2.5,
    "bakery": 9.0,
    "dairy": 6.5,
    "brewery": 7.0,
    "haulier": 3.0,
    "power station": 5.5,
    "workshop": 1.5,
}
# Row i, column j: what firm j buys from firm i for each unit that it produces.
_PURCHASES = [
    [0.00, 0.40, 0.05, 0.35, 0.15, 0.00, 0.00, 0.00],
    [0.10, 0.00, 0.30, 0.00, 0.10, 0.00, 0.00, 0.00],
    [0.00, 0.00, 0.00, 0.00, 0.01, 0.02, 0.00, 0.01],
    [0.02, 0.00, 0.10, 0.00, 0.00, 0.00, 0.01, 0.00],
    [0.03, 0.00, 0.02, 0.00, 0.00, 0.00, 0.00, 0.01],
    [0.05, 0.08, 0.06, 0.10, 0.12, 0.00, 0.04, 0.00],
    [0.04, 0.10, 0.08, 0.07, 0.09, 0.05, 0.00, 0.15],
    [0.08, 0.04, 0.00, 0.03, 0.02, 0.15, 0.10, 0.00],
]


def demo() -> None:
    """Run a small example on eight peer processes, and check it against a central solve."""
    print(_STORY, flush=True)
    matrix = np.eye(len(_ORDERS)) - np.array(_PURCHASES)
    orders = np.array(list(_ORDERS.values()))[:, None]
    plan = Plan.make(
        System("demo", csr_array(matrix), orders), Settings(method="jacobi"), "all", None
    )
    with display.progress() as show:
        result, report = trio.run(run_plan, plan, show)

    private, central = result.values[:, 0], np.linalg.solve(matrix, orders)[:, 0]
    print(f"{'peer':<6}{'firm':<15}{'secret orders':>13}{'private result':>18}{'centralised':>16}")
    for row, (firm, ordered) in enumerate(_ORDERS.items()):
        print(f"{row + 1:<6}{firm:<15}{ordered:>13.1f}{private[row]:>18.9f}{central[row]:>16.9f}")
    difference = np.abs(private - central).max()
    print(f"\nThe largest difference is {difference:.0e}.\n", flush=True)
    with Remarks() as remarks:
        display.conclude(report, remarks)
    if not difference <= 1e-8:
        raise JobError("the private and centralised results differ. Please report this.")
