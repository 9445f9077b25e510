"""The masked starts of a solve."""

from peer.methods.start import Start


def masks_drawn(patch):
    """A list that grows by one for each peer and run."""
    masks, draw = [], Start.draw

    def drawing(start, rows):
        masks.append(draw(start, rows))
        return masks[-1]

    patch.setattr(Start, "draw", drawing)
    return masks
