"""No privacy: the receiver sees every term. The baseline for what privacy costs."""

import numpy as np

from peer.arrays import Floats
from peer.crypto import fixed
from peer.schemes.base import Scheme, Terms, malformed


class Plain(Scheme):
    async def neighbour_sum(self, terms: Terms) -> Floats:
        outgoing = {}
        for circle in self._slice.around:
            message = terms.messages[circle.receiver]
            # The same range as the other schemes, so that a job behaves alike under all.
            fixed.check_range(message / terms.scale, circle.degree)
            outgoing[circle.receiver] = message.astype("<f8").tobytes()

        total = np.zeros(terms.shape)
        payloads = await self._exchange("term", outgoing, self._slice.neighbours)
        for sender, payload in payloads.items():
            if len(payload) != total.nbytes:
                raise malformed(sender)
            total += np.frombuffer(payload, "<f8").reshape(terms.shape)
        return total
