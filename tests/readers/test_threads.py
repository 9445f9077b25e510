"""A sound file is not called damaged when `ast` trips over another thread."""

import ast

import numpy as np
import pytest
from scipy import sparse

from peer.readers.matrices import read_matrix
from peer.readers.options import PLAIN
from peer.store.peer_folder import PeerFolder

MATRIX = np.array([[2.0, 0], [1, 3]])


@pytest.fixture(params=[1, 2])
def faults(request, monkeypatch):
    """The first or the second header fails once."""
    left, parse = [False] * (request.param - 1) + [True], ast.literal_eval

    def tripped(text):
        if left and left.pop(0):
            raise SystemError("AST constructor recursion depth mismatch (before=33, after=36)")
        return parse(text)

    monkeypatch.setattr(ast, "literal_eval", tripped)
    return left


def test_a_peers_input(tmp_path, faults):
    (folder := PeerFolder(tmp_path)).save_input("solve", {"a": MATRIX}, durable=False)
    job, arrays = folder.input()
    assert job == "solve" and np.array_equal(arrays["a"], MATRIX) and not faults


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_a_users_matrix(tmp_path, faults, name):
    np.save(tmp_path / "a.npy", MATRIX)
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array(MATRIX))
    found = read_matrix(tmp_path / name, PLAIN, square=True)
    assert np.array_equal(sparse.csr_array(found).toarray(), MATRIX) and not faults
