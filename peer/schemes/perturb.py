"""Random perturbation, the paper's section 4.1. A weak baseline: noise averages away."""

from peer.arrays import Floats
from peer.crypto.streams import normal
from peer.schemes.plain import Plain


class Perturb(Plain):
    @property
    def noise(self) -> float:
        return self._context.settings.noise * float(len(self._slice.neighbours) ** 0.5)

    def _blur(self, message: Floats) -> Floats:
        return message + self._context.settings.noise * normal(message.shape)
