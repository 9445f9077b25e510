"""The masked starts of a solve."""

import numpy as np

from peer.methods.start import Start


def masks_drawn(patch):
    """A list that grows by one for each peer and run."""
    masks, draw = [], Start.draw

    def drawing(start, rows):
        masks.append(draw(start, rows))
        return masks[-1]

    patch.setattr(Start, "draw", drawing)
    return masks


def seed_masks(patch):
    """Where a run stops below its tolerance depends on the start, and on the rows' disguise."""

    def uniform(shape):
        return np.random.default_rng(shape).uniform(-1, 1, shape)

    for module in ("start", "rows", "solver"):
        patch.setattr(f"peer.methods.{module}.uniform", uniform)
