"""The public `peer.Node`: it checks a job's arguments, and finds their scale."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Floats
from peer.errors import JobError
from peer.ids import name_peers
from peer.jobs.sealing import TOO_FEW
from peer.methods import node as private
from peer.methods.products import has_single_term, join_pairs, paired, sum_products
from peer.methods.rows import Entries
from peer.methods.start import LARGEST, power_of_two, rough_scale
from peer.net.settings import Settings
from peer.schemes.base import Terms
from peer.sealed.array import RESOLUTION, Sealed
from peer.sealed.computation import BOUND
from peer.sealed.spans import Span, places

Pairs: TypeAlias = (
    Iterable[tuple[int, int] | tuple[int, int, float]] | Mapping[tuple[int, int], float]
)
_EACH_NEIGHBOUR = "a value of one shape for each neighbour"


class Node:
    """What a job sees of the network. peersum makes these.

    Every peer must make the same calls, in the same order and with the same shapes.
    """

    def __init__(self, node: private.Node, settings: Settings) -> None:
        self._node, self._settings = node, settings
        self._sums = 0
        self._faint = self._single = self._sealed = False
        self._agreed = b""

    @property
    def id(self) -> int:
        """This peer's id."""
        return self._node.id

    @property
    def neighbours(self) -> tuple[int, ...]:
        """Its neighbours' ids, in rising order."""
        return self._node.neighbours

    async def neighbour_sum(
        self, value: ArrayLike | Mapping[int, ArrayLike], *, scale: float | None = None
    ) -> Floats:
        """Return the sum of what the neighbours send. Only this peer learns it.

        `value` goes to every neighbour. To weight it, give a mapping with one for each.
        Without `scale`, one global sum finds the values' rough size, which makes that public.
        With it, the same at all peers, sums are right to 1e-19 × `scale` up to 1e18 × `scale`.
        """
        shape, messages = _for_each(value, self.neighbours, _EACH_NEIGHBOUR)
        finer = 2.0**-36 if scale is None else 1
        unit = await self._unit(messages.values(), shape, scale) * finer
        total = await self._node.neighbour_sum(Terms(messages, (int(np.prod(shape)), 1), unit))
        self._sums += 1
        return total.reshape(shape)

    async def neighbour_product(
        self,
        value: ArrayLike | Mapping[int, ArrayLike],
        pairs: Pairs,
        *,
        scale: float | None = None,
    ) -> Floats:
        """Return the sum over `pairs` of weight × what `first` sends × what `second` sends.

        A pair is (first, second) or (first, second, weight), and names neighbours or this peer.
        A mapping gives each pair its weight. Arrays are multiplied entry by entry. `value` and
        `scale` are as in `neighbour_sum`, but no value may pass 16 × `scale`. It needs `shamir`,
        and a peer with pairs needs 2T − 1 helpers.
        """
        known = [self.id, *self.neighbours]
        entries = _read_pairs(pairs, known)
        if isinstance(value, Mapping) and self.id not in value and self.id not in entries.owner:
            value = {self.id: np.zeros_like(next(iter(value.values()), 0.0)), **value}
        wanted = f"{_EACH_NEIGHBOUR}, and for this peer if it is paired"
        shape, messages = _for_each(value, known, wanted)
        unit = await self._unit(messages.values(), shape, scale)
        joined = await join_pairs(self._node, np.array([self.id]), entries, 1)
        values = {receiver: message.T for receiver, message in messages.items()}
        found = await sum_products(self._node, joined, values, np.repeat(unit, int(np.prod(shape))))
        self._sums += 1
        self._faint |= found.faint
        self._single |= has_single_term(entries, self.id)
        return found.sums.reshape(shape)

    async def global_sum(self, value: ArrayLike) -> Floats:
        """Return the sum over all peers. Every peer learns it, and the bootstrap does not."""
        total = await self._node.global_sum(np.asarray(value, np.float64))
        self._sums += 1
        return total

    async def sealed_sum(
        self,
        value: ArrayLike,
        *,
        bound: float | tuple[float, float] = BOUND,
        resolution: float = RESOLUTION,
    ) -> Sealed:
        """Return the sum over all peers, sealed: no one learns it, but it can be computed with.

        `bound` is the largest size of any peer's value, or a pair of the least and the greatest.
        Values are rounded to a power of two within `resolution`, so 1 means whole numbers. Both
        are public, and the same at all peers. It needs three processes that are each linked to
        every peer, and `shamir` without `verify`.
        """
        if obstacle := self._why_not_sealed():
            raise JobError(f"sealed_sum cannot run: {obstacle}. Change that, or use global_sum.")
        span = Span.of(bound, places(resolution))
        await self._agree((np.shape(value), span), "shape, bound or resolution")
        self._sums, self._sealed = self._sums + 1, True
        self._node.committee.checks_agreement = True
        return await self._node.committee.total(value, bound, resolution)

    def _why_not_sealed(self) -> str | None:
        if self._settings.scheme != "shamir" or self._settings.verify:
            return "it takes the scheme shamir, without verify"
        return None if self._node.seats else TOO_FEW

    async def _agree(self, form: object, what: str) -> None:
        """Or the terms would add up to nonsense. A peer that changes alone is out of step."""
        if (own := repr(form).encode()) != self._agreed:
            notes = await self._node.tell("form", dict.fromkeys(self.neighbours, own))
            if others := [peer for peer, note in notes.items() if note != own]:
                raise JobError(
                    f"peer {self.id} gave another {what} than {name_peers(others)}. "
                    "All peers must give the same."
                )
            self._agreed = own

    async def _unit(
        self, messages: Iterable[Floats], shape: tuple[int, ...], scale: float | None
    ) -> Floats:
        if scale is not None and not 0 < scale < np.inf:
            raise ValueError("scale must be positive and finite")
        unit = None if scale is None else power_of_two(np.array([scale], np.float64))
        await self._agree((shape, None if unit is None else unit.item()), "shape or scale")
        if unit is None:
            return await rough_scale(self._node, np.vstack([[0.0], *messages]))
        return unit


def _read_pairs(pairs: Any, known: Sequence[int]) -> Entries:
    advice = "give (first, second) or (first, second, weight): two neighbours, and a finite weight"
    try:
        if isinstance(pairs, Mapping):
            pairs = [(*pair, weight) for pair, weight in pairs.items()]
        listed = [(*pair, 1.0) for pair in pairs]
    except TypeError:
        raise ValueError(f"`pairs` is not a list of pairs. For each, {advice}") from None
    for pair in listed:
        weight: Any = pair[2] if len(pair) in (3, 4) and isinstance(pair[2], Real) else LARGEST
        if not (abs(weight) < LARGEST and pair[0] in known and pair[1] in known):
            raise ValueError(f"{pair[:-1]!r} is not a pair: {advice}")
    owners = np.array([pair[:2] for pair in listed], np.int64).reshape(-1, 2)
    return paired(0 * owners[:, 0], owners, owners, np.array([p[2] for p in listed], np.float64))


def _for_each(
    value: ArrayLike | Mapping[int, ArrayLike], receivers: Sequence[int], wanted: str
) -> tuple[tuple[int, ...], dict[int, Floats]]:
    """The values' shape, and each as a column."""
    if isinstance(value, Mapping):
        shape, given = np.shape(next(iter(value.values()), 0.0)), dict(value)
    else:
        shape, given = np.shape(value), dict.fromkeys(receivers, value)
    if given.keys() != set(receivers) or any(np.shape(v) != shape for v in given.values()):
        raise ValueError(f"the mapping needs {wanted}")
    return shape, {r: np.asarray(v, np.float64).reshape(-1, 1) for r, v in given.items()}
