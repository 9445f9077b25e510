"""What a process with many sums can solve for, since it knows the weights in them."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Flags, Indices
from peer.audit.adjacency import adjacency
from peer.jobs.flows import Flows

# In multiplications: a second or two of work. Each try also has a fixed cost.
_BUDGET, _OVERHEAD = 4e9, 1e6


class Finding(NamedTuple):
    receiver: int
    sender: int
    accomplices: int


class Inference:
    def __init__(self, flows: Flows, party_of: Mapping[int, int]) -> None:
        self._party = np.zeros(max(party_of) + 1, np.int64)
        self._party[list(party_of)] = list(party_of.values())
        crossing = self._party[flows.receiver] != self._party[flows.sender]
        self._flows = flows.where((flows.unknown >= 0) & crossing)
        self._budget = _BUDGET
        self.complete = True

    def findings(self, best: Callable[[int], int]) -> Iterator[Finding]:
        """Try ever more accomplices, while that could beat `best`, a sender's coalition so far."""
        if not len(self._flows.entry):
            return
        yield from _found(self._flows, _fixed_by_pattern(self._flows, self._party), 0)

        views = [self._flows.where(group) for group in self._by_party()]
        # With one sum there is nothing to solve.
        views = [view for view in views if len(set(view.receiver << 32 | view.entry)) > 1]
        for size in itertools.count():
            views = [view for view in views if max(map(best, set(view.sender.tolist()))) > size + 1]
            if not views:
                return
            for view in views:
                yield from self._with_accomplices(view, size)

    def known_values(self) -> Flows:
        """The terms whose values their receiver's party can solve for alone, from its last sums."""
        if not len(self._flows.entry):
            return self._flows
        fixed = _fixed_by_pattern(self._flows, self._party)
        # The pattern is right for weights in general position, which equal ones are not.
        for at in self._by_party():
            view = self._flows.where(at)
            row, column = _number(view.receiver, view.entry), _number(view.sender, view.unknown)
            if row.any() and self._afford(row, column):
                fixed[at] = _fixed_by_weights(view, row, column)[0]
        return self._flows.where(fixed)

    def _by_party(self) -> list[Indices]:
        """The places of the terms that each party receives."""
        home = self._party[self._flows.receiver]
        order = np.argsort(home, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(home[order])) + 1)

    def _afford(self, row: Indices, column: Indices) -> bool:
        small, large = sorted([row.max() + 1, column.max() + 1])
        cost = 10.0 * small * small * large + _OVERHEAD
        if cost > self._budget:
            self.complete = False
            return False
        self._budget -= cost
        return True

    def _with_accomplices(self, view: Flows, size: int) -> Iterator[Finding]:
        senders = self._party[view.sender]
        for accomplices in itertools.combinations(np.unique(senders), size):
            rest = view.where(~np.isin(senders, accomplices))
            if not len(rest.entry):
                continue
            row, column = _number(rest.receiver, rest.entry), _number(rest.sender, rest.unknown)
            if not self._afford(row, column):
                return
            values, messages = _fixed_by_weights(rest, row, column)
            yield from _found(rest, values | messages, size)


def _fixed_by_pattern(flows: Flows, party: Indices) -> Flags:
    """Which terms' values are fixed, for weights in general position (Dulmage and Mendelsohn).

    A value stays hidden only if some maximum matching of values to sums leaves it out.
    """
    from scipy.sparse import csgraph  # slow to load, and only the audit needs it

    row = _number(flows.receiver, flows.entry)
    column = _number(party[flows.receiver], flows.unknown)
    pattern = adjacency(row, column)
    column_of = csgraph.maximum_bipartite_matching(pattern, perm_type="column")

    # Follow alternating paths from an extra vertex that leads to every unmatched value.
    root = pattern.shape[1]
    free = np.setdiff1d(np.arange(root), column_of)
    matched = column_of[row] >= 0
    ends = (np.r_[column[matched], np.full(len(free), root)], np.r_[column_of[row][matched], free])
    paths = adjacency(*ends, shape=(root + 1, root + 1))
    return ~np.isin(column, csgraph.breadth_first_order(paths, root, return_predecessors=False))


def _fixed_by_weights(flows: Flows, row: Indices, column: Indices) -> tuple[Flags, Flags]:
    """Which terms' values, and which terms' whole messages, are combinations of the sums."""
    matrix = csr_array((flows.weight, (row, column))).toarray()
    size = np.abs(matrix).max(axis=1)
    _, singular, basis = np.linalg.svd(matrix / size[:, None], full_matrices=False)
    span = basis[singular > 1e-10 * singular[0]].T

    message = _number(row, flows.sender)
    messages = csr_array((flows.weight / size[row], (message, column)))
    inside = np.square(np.asarray(messages @ span)).sum(axis=1) / messages.power(2).sum(axis=1)
    return np.square(span).sum(axis=1)[column] > 1 - 1e-9, inside[message] > 1 - 1e-9


def _found(flows: Flows, fixed: Flags, accomplices: int) -> Iterator[Finding]:
    pairs = zip(flows.receiver[fixed].tolist(), flows.sender[fixed].tolist(), strict=True)
    return (Finding(receiver, sender, accomplices) for receiver, sender in dict.fromkeys(pairs))


def _number(first: Indices, second: Indices) -> Indices:
    return np.unique(first << 32 | second, return_inverse=True)[1]
