"""A sealed matrix on its way out of the committee, to someone who need not be a peer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.crypto.residues import Residues, Ring
from peer.errors import JobError


class Addend(NamedTuple):
    """One peer's. All of them add up to the matrix, and any fewer members' are uniform."""

    shape: tuple[int, ...]
    fraction: int
    bits: int  # that hold any value
    ring_bits: int
    residues: bytes  # empty outside the committee


def add_up(addends: Sequence[Addend]) -> Floats:
    """Give every peer's. Raise ValueError unless they are of one matrix."""
    ((shape, fraction, bits, ring_bits),) = {addend[:-1] for addend in addends}
    ring = Ring.holding(ring_bits)
    terms = [ring.unpack(addend.residues, shape) for addend in addends if addend.residues]
    if not terms and all(shape):
        raise ValueError("no addend is a member's")
    return decode(ring, ring.add([ring.zeros(shape), *terms]), fraction, bits)


def decode(ring: Ring, opened: Residues, fraction: int, bits: int) -> Floats:
    values = ring.decode(opened, fraction)
    if np.abs(values).max(initial=0) > 2.0 ** (bits - fraction):
        raise JobError("a sealed result is out of range. A peer is faulty.")
    return values
