"""One table's rows, dealt out to several sites so that no person or group is at two."""

from collections.abc import Sequence

import numpy as np

from peer.errors import InputError
from peer.store.frames import Frame
from peer.text import listed


def dealt(frame: Frame, groupings: Sequence[str], sites: int) -> list[Frame]:
    """In turn. Rows that share a value of any of those columns stay together."""
    from scipy.sparse import coo_array, csgraph

    rows, names = np.arange(len(frame)), [name for name in groupings if name in frame.columns]
    links = [np.c_[rows, rows]]
    for name in names:
        _, first, codes = np.unique(frame.columns[name], True, True, equal_nan=False)
        links.append(np.c_[rows, first[codes]])
    a, b = np.vstack(links).T
    parts, turns = csgraph.connected_components(coo_array((np.ones(len(a)), (a, b))))
    if names and parts < sites:
        raise InputError(
            f"the groups of {listed([*map(repr, names)])} must each lie within one site, and "
            f"there are too few to deal out to {sites}. Give fewer peers, or a table for each."
        )
    return [frame[(turns + 1) % sites == site] for site in range(sites)]
