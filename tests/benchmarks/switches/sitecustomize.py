"""Switches off the quick paths named in $WITHOUT, in every process with this folder on its path."""

import os

from tests.benchmarks.switches import SWITCHES

for name in os.environ["WITHOUT"].split(","):
    if name:
        SWITCHES[name](setattr)
