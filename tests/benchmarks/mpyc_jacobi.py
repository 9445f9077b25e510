"""One MPyC party of the ring benchmark: `python -m ... FOLDER ROUNDS [MPyC's options]`.

It is given every advantage. The weights are equal and public, so a value is shared once a round and
never multiplied. Shares lie in peersum's own field, with no truncation, PRSS or TLS. There is no
barrier and no residual. One value goes as a secure number, which is quicker than an array of one.
"""

import sys
import time
from pathlib import Path

import numpy as np
from mpyc.runtime import mpc

REACH, WEIGHT, UNIT = 3, 0.5 / 6, 2.0**48
Field = mpc.SecFld(2**127 - 1)


async def main(folder, rounds):
    await mpc.start()
    count, b = len(mpc.parties), np.load(folder / "d.npy")[mpc.pid]
    near = [[(i + k) % count for k in range(-REACH, REACH + 1) if k] for i in range(count)]
    x, times, began = np.zeros(len(b)), [], time.monotonic()
    for _ in range(rounds):
        whole = np.rint(x * UNIT).astype(np.int64)  # never negative here
        if len(b) == 1:
            shared = mpc.input(Field(int(whole[0])))
            sums = [mpc.sum([shared[j] for j in others]) for others in near]
        else:
            shared = mpc.input(Field.array(whole.astype(object)))
            # Each run of three serves two receivers, which saves two additions in five.
            runs = [shared[i - 2] + shared[i - 1] + shared[i] for i in range(count)]
            sums = [runs[i - 1] + runs[(i + REACH) % count] for i in range(count)]
        opened = await mpc.gather([mpc.output(sums[i], receivers=i) for i in range(count)])
        x = b + WEIGHT / UNIT * np.array(opened[mpc.pid].value, np.float64, ndmin=1)
        times.append(time.monotonic())
    np.savez(folder / f"{mpc.pid}.npz", x=x, times=times, whole=times[-1] - began)
    await mpc.shutdown()


if __name__ == "__main__":
    mpc.run(main(Path(sys.argv[1]), int(sys.argv[2])))
