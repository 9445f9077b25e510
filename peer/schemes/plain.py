"""No privacy: the receiver sees every term. The baseline for what privacy costs."""

import numpy as np

from peer.arrays import Floats
from peer.schemes.base import Scheme, Terms, malformed, scaled


class Plain(Scheme):
    async def neighbour_sum(self, terms: Terms) -> Floats:
        scaled(terms, self._slice.around)  # for its range check: a job fails alike under all
        outgoing = {
            receiver: np.asarray(terms.messages[receiver], "<f8").tobytes()
            for receiver in self._slice.neighbours
        }
        total = np.zeros(terms.shape)
        payloads = await self._exchange("term", outgoing, self._slice.neighbours)
        for sender, payload in payloads.items():
            if len(payload) != total.nbytes:
                raise malformed(sender)
            total += np.frombuffer(payload, "<f8").reshape(terms.shape)
        return total
