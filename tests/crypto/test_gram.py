import numpy as np
import pytest

from peer.crypto.gram import gram_digits
from peer.crypto.residues import DIGIT_BITS


@pytest.mark.parametrize("fraction", [0, 20, 63, 90])
@pytest.mark.parametrize("rows", [0, 1, 9000])
def test_the_gram_matrix_is_that_of_whole_numbers(rows, fraction):
    rng = np.random.default_rng(rows)
    # The constant columns make every digit as large as it can be.
    block = np.c_[
        rng.normal(size=(rows, 2)) * [1e-9, 1e3], np.full((rows, 2), [-1024, 0.5 - 2**-22])
    ]
    whole = np.frompyfunc(int, 1, 1)(np.rint(block * 2.0**fraction))
    digits = np.frompyfunc(int, 1, 1)(gram_digits(block, fraction))
    found = sum(digit << DIGIT_BITS * place for place, digit in enumerate(digits))
    assert (found == whole.T @ whole).all()
