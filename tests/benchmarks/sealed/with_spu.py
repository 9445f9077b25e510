"""SPU's ABY3 at 128 bits, in its own simulator, which has no sockets. It prints its CPU time."""

import sys
import time

import numpy as np
from spu import libspu
from spu.utils import simulation

z = np.random.default_rng(0).uniform(-1, 1, tuple(map(int, sys.argv[1:3])))
parties = simulation.Simulator.simple(3, libspu.ProtocolKind.ABY3, libspu.FieldType.FM128)
product = simulation.sim_jax(parties, lambda z: (z @ z.T) @ z)
product(z[:3, :3])  # so that starting its compiler is not counted
began = time.process_time()
found = product(z)
print(time.process_time() - began)
assert np.abs(found - z @ z.T @ z).max() < 1e-2
