"""Products on real processes."""

import numpy as np

from tests.support.commands import run
from tests.support.reference import (
    error,
    parse_result,
    sums_of_products,
)


def test_products_match_numpy(tmp_path):
    rng = np.random.default_rng(0)
    values, nodes, weight = (
        rng.normal(size=(12, 3)),
        rng.integers(0, 12, (90, 3)),
        rng.normal(size=90),
    )
    np.savetxt(tmp_path / "pairs", np.column_stack([nodes, weight]), "%d,%d,%d,%.17g")
    np.savetxt(tmp_path / "values", np.column_stack([range(12), values]))
    words = ("run", "product", tmp_path / "pairs", "--values", tmp_path / "values")
    done = run("peer", *words, "--processes", 2, "--report", tmp_path / "report.html")
    expected = sums_of_products(np.column_stack([nodes, weight]), values)
    assert error(parse_result(done.stdout)[1], expected) < 1e-14
    assert "must take several from one process" in done.stderr
    assert "are paired" in (tmp_path / "report.html").read_text()
    refused = run("peer", *words, "--threshold", 5, expect=2)
    assert "peer 1 has 7 of the 9 helpers" in refused.stderr
    refused = run("bootstrap", "init", "product", "--dir", tmp_path / "n", "--peers", 5, expect=2)
    assert "has 4 of the 5 helpers" in refused.stderr
