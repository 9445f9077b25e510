"""No privacy: the receiver sees every term. The baseline for what privacy costs."""

from collections.abc import Mapping, Sequence

import numpy as np

from peer.arrays import Floats
from peer.net.messages import Committee
from peer.schemes.arithmetic.encoding import in_order, scaled
from peer.schemes.base import Scheme, Terms


class Plain(Scheme):
    async def neighbour_sum(self, terms: Terms) -> Floats:
        outgoing = self.encode(terms, self._slice.around)
        return self.add(terms, await self._exchange("term", outgoing, self._slice.neighbours))

    def encode(self, terms: Terms, committees: Sequence[Committee]) -> dict[int, bytes]:
        scaled(terms, committees)  # for its range check: a job fails alike under all
        return {
            c.receiver: np.asarray(self._blur(terms.messages[c.receiver]), "<f8").tobytes()
            for c in committees
        }

    def _blur(self, message: Floats) -> Floats:
        return message

    def add(self, terms: Terms, payloads: Mapping[int, bytes]) -> Floats:
        total = np.zeros(terms.shape)
        for payload in in_order(payloads, dict.fromkeys(payloads, total.nbytes)):
            total += np.frombuffer(payload, "<f8").reshape(terms.shape)
        return total
