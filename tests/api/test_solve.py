"""`peer.solve`."""

import subprocess
import sys

import numpy as np
import pytest

import peer

SCRIPT = """
import asyncio, numpy as np, scipy.sparse, peer
A, b = np.array([[4.0, 1], [2, 3]]), np.array([[1.0, 0], [2, 5]])

async def main():
    return peer.solve(scipy.sparse.csr_matrix(A), b)

first, second = peer.solve(A, b[:, 0]), asyncio.run(main())
np.testing.assert_allclose(first.x, np.linalg.solve(A, b[:, 0]), rtol=1e-9, strict=True)
np.testing.assert_allclose(second.x, np.linalg.solve(A, b), rtol=1e-9, strict=True)
print(first.report["processes"], second.report["scheme"])
"""


@pytest.mark.slow
def test_solve_from_a_script_with_no_guard_and_inside_asyncio(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("2 shamir\n", "")


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        ([[1, 2], [3]], None, {}, "different lengths"),
        ([[1, 2]], None, {}, "not square"),
        ([[1j]], None, {}, "real numbers"),
        ([[1]], [np.nan], {}, "NaN"),
        ([[1]], [1, 2], {}, "b has 2 rows"),
        ([[1]], None, {"scheme": "rot13"}, "scheme should be"),
        ([[1]], None, {"key_bits": 1024}, "unsafe"),
    ],
)
def test_solve_checks_its_input(a, b, options, message):
    with pytest.raises(peer.InputError, match=message):
        peer.solve(a, b, **options)
