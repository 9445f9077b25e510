"""Field arithmetic on Python's integers, apart from the product's."""

import numpy as np
import scipy.stats

P = 2**127 - 1


def integers(data):
    data = bytes(data) if isinstance(data, bytes) else np.ascontiguousarray(data).tobytes()
    return [int.from_bytes(data[at : at + 16], "little") for at in range(0, len(data), 16)]


def elements(values):
    data = b"".join(value.to_bytes(16, "little") for value in values)
    return np.frombuffer(data, "<u8").reshape(-1, 2)


def interpolate(shares):
    """`shares` maps a point to a list of values. Return the list at zero."""
    total = [0] * len(next(iter(shares.values())))
    for x, values in shares.items():
        weight = 1
        for y in shares.keys() - {x}:
            weight = weight * y * pow(y - x, -1, P) % P
        total = [(t + weight * v) % P for t, v in zip(total, values, strict=True)]
    return total


def real(values):
    return np.array([(v - P if v > P // 2 else v) / 2**64 for v in values])


def looks_uniform(values):
    """Chi-squared on each hex digit. Uniform values fail about once in 10⁸ tries."""
    for shift in [*range(0, 123, 4), 123]:
        counts = np.bincount([(value >> shift) & 15 for value in values], minlength=16)
        if scipy.stats.chisquare(counts).pvalue < 1e-10:
            return False
    return True
