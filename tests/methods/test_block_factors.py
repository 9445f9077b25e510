"""A peer's preconditioner: exact where it can be, and harmless where it cannot."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from peer.methods import block_factors
from peer.methods.block_factors import block_inverse, definite_block_inverse, unchanged
from tests.support.reference import direct, dominant, error, grid


def over_diagonal(matrix):
    matrix = scipy.sparse.csr_array(matrix)
    return scipy.sparse.csr_array(scipy.sparse.diags_array(1 / matrix.diagonal()) @ matrix)


def inverse_of(matrix):
    """Of the matrix itself, as far as the factors have it."""
    diagonal = matrix.diagonal()
    return definite_block_inverse(over_diagonal(matrix), diagonal)(np.diag(1 / diagonal))


def test_a_small_block_is_solved_exactly():
    block, rhs = over_diagonal(dominant(30, margin=0.1)), np.eye(30, 2)
    assert error(block_inverse(block)(rhs), direct(block, rhs)) < 1e-12


@pytest.mark.parametrize("sign", [1, -1])
def test_a_definite_block_is_solved_exactly_however_it_is_scaled(sign):
    scales = np.logspace(-6, 6, 36)
    found = inverse_of(sign * grid(6).toarray() * np.outer(scales, scales))
    assert error(sign * found * np.outer(scales, scales), direct(grid(6), np.eye(36))) < 1e-12


@pytest.mark.parametrize(
    "block", [[[1, 1], [1, 1]], [[1, 1], [1, 1 + 1e-10]], [[0, 1], [0, 1]], [[0, 0], [0, 0]], [[1]]]
)
def test_a_block_that_is_singular_or_nearly_goes_unused(block):
    assert block_inverse(scipy.sparse.csr_array(np.array(block, float))) is unchanged


@pytest.mark.parametrize("off", [1 - 1e-12, 1, 1 + 1e-12, 1.5, 1e9])
def test_cg_is_given_a_bounded_definite_inverse_whatever_the_block(off):
    eigenvalues = np.linalg.eigvalsh(inverse_of(np.array([[1, off], [off, 1]])))
    assert eigenvalues[0] > 0 and eigenvalues[1] < 2**26
    assert (eigenvalues[1] > 1e6) == (off < 1.1)


@pytest.mark.parametrize("fill", [2, 1000])
def test_fill_in_is_bounded_and_leaves_the_inverse_symmetric(monkeypatch, fill):
    monkeypatch.setattr(block_factors, "MOST_EXACT", 100)
    monkeypatch.setattr(block_factors, "FILL", fill)
    block = grid(20)
    for symmetric in (True, False):
        factors = block_factors._factorise(over_diagonal(block), symmetric=symmetric)
        assert (factors.nnz <= 2.2 * block.nnz) == (fill == 2)
    found = inverse_of(block)
    assert error(found, found.T) < 1e-12 and np.linalg.eigvalsh(found)[0] > 0


def test_a_long_block_is_cut_into_pieces(monkeypatch):
    monkeypatch.setattr(block_factors, "PIECE", 8)
    block = grid(4).toarray()
    block[:8, 8:] = block[8:, :8] = 0
    assert error(inverse_of(grid(4)), np.linalg.inv(block)) < 1e-12


def test_a_peer_with_too_little_memory_keeps_to_its_diagonal(monkeypatch):
    block = over_diagonal(grid(30))
    assert block_inverse(block) is not unchanged
    monkeypatch.setattr("peer.memory.free", lambda: 2**20)
    assert block_inverse(block) is unchanged

    def refuse(*_, **__):
        raise MemoryError

    monkeypatch.undo()
    monkeypatch.setattr(scipy.sparse.linalg, "splu", refuse)
    assert definite_block_inverse(block, np.ones(900)) is unchanged
