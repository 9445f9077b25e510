"""One MPyC party: `python with_mpyc.py HEIGHT WIDTH [MPyC's options]`. It prints its seconds.

It is given every advantage: whole numbers in a field of 127 bits, with no truncation or TLS.
"""

import sys
import time

import numpy as np
from mpyc.runtime import mpc

Field = mpc.SecFld(2**127 - 1)


async def main(height, width):
    await mpc.start()
    z = np.random.default_rng(0).integers(0, 1024, (height, width))
    parts = np.array_split(z, 3)
    began = time.monotonic()
    rows = [mpc.input(Field.array(part.astype(object)), senders=k) for k, part in enumerate(parts)]
    secret = mpc.np_vstack(tuple(rows))
    result = (secret @ secret.T) @ secret
    ends = np.cumsum([0, *map(len, parts)]).tolist()
    opened = [await mpc.output(result[ends[k] : ends[k + 1]], receivers=k) for k in range(3)]
    print(time.monotonic() - began)
    assert (opened[mpc.pid].value == parts[mpc.pid] @ z.T @ z).all()
    await mpc.shutdown()


if __name__ == "__main__":
    mpc.run(main(*map(int, sys.argv[1:3])))
