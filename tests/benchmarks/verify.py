"""What --verify adds to a round, and to dealing a key."""

import time

from peer.crypto import paillier
from tests.benchmarks import ring
from tests.benchmarks.network import row, table

# Scheme, peers, values, and the rounds without --verify and with it.
CASES = [("shamir", 32, 1, 80, 30), ("shamir", 8, 1000, 100, 50), ("paillier", 8, 1, 6, 4)]
KEYS = 20


def rounds():
    table("scheme", "peers, values", "a round", "with `--verify`", "ratio")
    for scheme, peers, values, quick, slow in CASES:
        plain = ring.peersum(scheme, peers, values, quick).seconds
        checked = ring.peersum(scheme, peers, values, slow, options=["--verify"]).seconds
        times = (f"{1000 * seconds:,.0f} ms" for seconds in (plain, checked))
        row(f"`{scheme}`", f"{peers}, {values:,}", *times, f"{checked / plain:.1f}")


def seconds_to_deal(safe):
    began = time.process_time()
    for _ in range(KEYS):
        paillier.deal(2048, 3, 6, safe=safe)
    return (time.process_time() - began) / KEYS


if __name__ == "__main__":
    rounds()
    plain, safe = seconds_to_deal(False), seconds_to_deal(True)
    print(f"\nA key takes {plain:.2f} s, and with safe primes {safe:.2f} s: the mean of {KEYS}.")
