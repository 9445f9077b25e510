"""peersum against MPyC and phe, and against itself at ten times the size."""

import statistics
import time

import numpy as np
import phe

from peer.crypto import paillier
from peer.schemes.base import Terms
from peer.schemes.paillier_slots import Layout
from tests.benchmarks import ring

REPEATS = 5
# Peers, values, rounds for MPyC and for peersum, and the schemes.
CASES = [
    (32, 1, 30, 80, ("shamir", "mask", "none")),
    (64, 1, 30, 80, ("shamir", "mask")),
]
# Peers, values and rounds.
VECTORS = (8, 100_000, 5)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(*headings):
    print()
    row(*headings)
    print("|---" * len(headings) + "|")


def against_mpyc():
    table("peers, values", "MPyC, a round", "scheme", "a round", "times MPyC's speed")
    for peers, values, theirs, ours, schemes in CASES:
        times = {name: [] for name in ("mpyc", *schemes)}
        for _ in range(REPEATS):
            times["mpyc"].append(ring.mpyc(peers, values, theirs).seconds)
            for scheme in schemes:
                times[scheme].append(ring.peersum(scheme, peers, values, ours).seconds)
        ms = {name: 1000 * statistics.median(taken) for name, taken in times.items()}
        for scheme in schemes:
            cells = (f"{ms['mpyc']:,.0f} ms", f"`{scheme}`", f"{ms[scheme]:,.0f} ms")
            row(f"{peers}, {values:,}", *cells, f"{ms['mpyc'] / ms[scheme]:.1f}")
        if "none" in ms:
            cost = [ms[scheme] / ms["none"] for scheme in ("mask", "shamir")]
    print("\nThe cost of privacy at 32 peers: mask {:.2f} times none, shamir {:.2f}.".format(*cost))


def long_vectors(repeats=3):
    """Whole times: all of `solve_seconds`, and all of MPyC's rounds without its start."""
    runs = {name: [] for name in ("mpyc", "shamir", "mask", "none")}
    for _ in range(repeats):
        for name, taken in runs.items():
            taken.append(ring.mpyc(*VECTORS) if name == "mpyc" else ring.peersum(name, *VECTORS))
    found = {name: ring.Measured(*np.median(taken, axis=0)) for name, taken in runs.items()}
    theirs, plain = found.pop("mpyc").whole, found["none"].sent
    title = "{} peers, {:,} values, {} rounds".format(*VECTORS)
    table(title, "MPyC", "peersum", "times MPyC's speed", "bytes", "times those of `none`")
    for scheme, ours in found.items():
        times = (f"{theirs:.2f} s", f"{ours.whole:.2f} s", f"{theirs / ours.whole:.1f}")
        row(f"`{scheme}`", *times, f"{ours.sent:,.0f}", f"{ours.sent / plain:.4f}")


def against_phe():
    """Our time includes the table of powers and all randomness. phe's keys are ready too."""
    assert phe.util.HAVE_GMP
    table("Paillier, 2048 bits", "phe, a value", "peersum, a value", "times phe's speed")
    public, private = phe.generate_paillier_keypair(n_length=2048)
    key, (share,) = paillier.deal(2048, 1, 1)
    for name, length, count in [("scalars", 1, 100), ("vectors of 1,600", 1600, 1)]:
        values = np.random.default_rng(0).uniform(-1, 1, (count, length, 1))
        began = time.process_time()
        theirs = [public.encrypt(value) for value in values.ravel()[:100].tolist()]
        slow = (time.process_time() - began) / len(theirs)
        began = time.process_time()
        encryptor, layout = paillier.Encryptor(key), Layout.fit(key.n, (length, 1), weighted=False)
        ours = [[encryptor.encrypt(m) for m in layout.encode(vector, 8)] for vector in values]
        quick = (time.process_time() - began) / values.size
        opened = [
            paillier.combine(key, {0: paillier.decrypt_partly(key, share, c)}, 1) for c in ours[0]
        ]
        found = layout.decode(opened, Terms({}, (length, 1), np.ones(1)))
        assert (
            np.abs(found - values[0]).max() < 1e-15 and private.decrypt(theirs[0]) == values.flat[0]
        )
        row(name, f"{slow * 1e3:.1f} ms", f"{quick * 1e3:.2f} ms", f"{slow / quick:.1f}")


def at_ten_times():
    table("under `shamir`", "a round", "ratio", "memory", "ratio")
    for name, sizes, rounds in [
        ("8 and 80 peers, a process each", [(8, 1, 8), (80, 1, 80)], 80),
        ("16 and 160 peers, a process each", [(16, 1, 16), (160, 1, 160)], 80),
        ("200 and 2,000 peers in 4 processes", [(200, 1, 4), (2000, 1, 4)], 10),
        ("10,000 and 100,000 values", [(8, 10_000, 8), (8, 100_000, 8)], 8),
    ]:
        runs = [[ring.peersum("shamir", p, v, rounds, n, 1) for p, v, n in sizes] for _ in range(3)]
        small, large = (ring.Measured(*medians) for medians in np.median(runs, axis=0))
        row(
            name,
            f"{small.seconds * 1e3:,.0f} and {large.seconds * 1e3:,.0f} ms",
            f"{large.seconds / small.seconds:.1f}",
            f"{small.memory / 2**30:.2f} and {large.memory / 2**30:.2f} GiB",
            f"{large.memory / small.memory:.1f}",
        )


if __name__ == "__main__":
    against_mpyc()
    long_vectors()
    against_phe()
    at_ten_times()
