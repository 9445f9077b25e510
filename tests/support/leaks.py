"""Finding known values in bytes."""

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
