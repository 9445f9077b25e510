"""Finding known values in bytes, and in sums."""

import struct

import numpy as np


def traces(values, length):
    """Each value's leading digits and leading bytes, which survive a change in the last place."""
    for value in np.abs(values).ravel():
        yield f"{value:.15f}".replace(".", "").lstrip("0")[:10].encode()
        yield struct.pack(">d", value)[1 : 1 + length]
        yield struct.pack("<d", value)[7 - length : 7]


def shows(content, values, length=5):
    """Give a greater `length` where so much is searched that five bytes could match by chance."""
    content = content + content.replace(b".", b"")
    return any(trace in content for trace in traces(values, length))


def fitted_shares(sent, got, damping=0.85):
    """Regress each of a peer's sums in `trust` on each value that it sent a round before.

    Both have a row for each round. Rounds are weighted against the noise, which fades.
    """
    rounds = len(sent) - 30  # the last ones are too near what is taken for the limit
    weight = damping ** (-0.85 * np.c_[:rounds])
    x, y = (sent[1:] - sent[-1])[:rounds] * weight, (got[2:] - got[-1])[:rounds] * weight
    return x.T @ y / (x * x).sum(axis=0)[:, None] / damping
