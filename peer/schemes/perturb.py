"""Random perturbation, the paper's section 4.1. A weak baseline: noise averages away."""

import dataclasses

from peer.arrays import Floats
from peer.crypto.streams import normal
from peer.schemes.base import Terms
from peer.schemes.plain import Plain


class Perturb(Plain):
    @property
    def noise(self) -> float:
        return self._seat.settings.noise * float(len(self._slice.neighbours) ** 0.5)

    async def neighbour_sum(self, terms: Terms) -> Floats:
        sigma = self._seat.settings.noise
        noisy = {
            r: message + sigma * normal(message.shape) for r, message in terms.messages.items()
        }
        return await super().neighbour_sum(dataclasses.replace(terms, messages=noisy))
