import bz2
import gzip
import lzma

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from peer.errors import InputError
from peer.readers.matrices import read_dense, read_matrix
from peer.store.results import Result
from tests.support.reference import load_matrix

BANNER = "%%MatrixMarket matrix coordinate real general\n"
TEXT = BANNER + "% café\n2 2 3\n1 1 4\n2 1 -1.5\n2 2 3\n"


def test_real_matrices_read_as_scipy_reads_them(data):
    paths = sorted((data / "matrices").iterdir())
    assert len(paths) > 10
    for path in paths:
        assert (read_matrix(path) != load_matrix(path)).nnz == 0, path


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
def test_every_form_that_scipy_writes(tmp_path, symmetry, layout):
    square = np.random.default_rng(0).normal(size=(4, 4))
    square = square + {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry] * square.T
    scipy.io.mmwrite(tmp_path / "a.mtx", layout(square), symmetry=symmetry, precision=17)
    assert np.array_equal(read_matrix(tmp_path / "a.mtx").toarray(), square)
    assert np.array_equal(read_dense(tmp_path / "a.mtx"), square)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        "\n" + TEXT.replace("\n", " \n\n").upper(),
        TEXT.removeprefix(BANNER),
        TEXT.replace("-1.5", "-15D-1"),
        TEXT.replace("real", "integer").replace("1 1 4", "% more\n\t1  1\t+.4e+1"),
        "2 2 5\n1 1 1\n1 1 3\n2 1 -1.5\n2 2 3\n1 2 0\n",
    ],
)
def test_a_matrix_as_people_save_it(file, content):
    matrix = read_matrix(file(content))
    assert matrix.toarray().tolist() == [[4, 0], [-1.5, 3]] and matrix.nnz == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (TEXT.replace("-1.5", "nan"), "line 5, column 3: .*missing.*NaN"),
        (TEXT.replace("-1.5", "-Inf"), "line 5, column 3: a value is infinity"),
        (TEXT.replace("-1.5", "1e999"), "line 5, column 3: 1e999 overflows"),
        (TEXT.replace("-1.5", "1,5"), "line 5, column 3: '1,5' is not a number"),
        (TEXT.replace("-1.5", "1_5"), "line 5, column 3: '1_5' is not a number"),
        (TEXT.replace("-1.5", "1e"), "line 5, column 3: '1e' is not a number"),
        (TEXT.replace("-1.5", "1 5"), "line 5: expected 'row column value', but found 4"),
        (TEXT.replace("2 1 -1.5", "2 1.5 2"), "line 5: 1.5 is not a whole number"),
        (TEXT.replace("2 1 -1.5", "2.0 1 2"), "line 5: .* in plain digits"),
        (TEXT.replace("general", "skew-symmetric"), "line 4: .* no diagonal entries"),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "line 2: .* cut short"),
        (TEXT.replace("2 1 -1.5", "0 1 2"), "line 5: .* count from 1"),
        (TEXT.replace("2 1 -1.5", "1.5 1 2"), "line 5: 1.5 is not a whole number"),
        (TEXT.replace("2 1 -1.5", "2 1"), "line 5: expected 'row column value'"),
        (TEXT.replace("2 2 3\n1", "2 2 4\n1"), "line 3: .* cut short"),
        (TEXT + "1 2 1\n", "line 7: line 3 promised 3"),
        (TEXT.replace("real", "complex"), "line 1: complex"),
        (BANNER + "99999999999 99999999999 1\n1 1 1\n", "line 2: the size"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both sides"),
        (gzip.compress(TEXT.encode())[:-9], "damaged"),
        (b"PK\x03\x04\0\0", "not a text file"),
        (b"\x93NUMPY\x01", "not a whole .npy"),
    ],
)
def test_a_bad_matrix_is_named(file, content, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        read_matrix(file(content))


@pytest.mark.parametrize(
    "content",
    [
        "1.5 2\n-3 4e3\n",
        "1.5,2\r\n\r\n-3,4000\r\n,\r\n",
        "Orders\n\nfirst;second\n1,5;2\n-3;4000\n",
        '# note\n"a"\t"b"\n"1.5"\t"2"\n"−3"\t"4000"',
        "１.５ ２\n-3 4000\n",
        "1.5|2\n-3|4000\n",
        "id,value,value2\n1,1.5,2\n2,-3,4000\n",
        ",0,1\n0,1.5,2\n1,-3,4000\n",
    ],
)
def test_columns_as_people_save_them(file, content):
    assert read_dense(file(content)).tolist() == [[1.5, 2], [-3, 4000]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5\n2,5\n", "line 1: '1,5' could be one number or two"),
        ("1\n2,5\n", "line 2, column 1: '2,5' is not a number"),
        ("1,000\t2\n3\t4\n", "line 1, column 1: the comma"),
        ("nan\n1\n", "line 1, column 1: .*NaN"),
        ("1\n#N/A\n2\n", "line 2, column 1: .*missing.*#N/A"),
        ("1 2\n3\n", "line 2: found 1 fields"),
        ("1\nabc\n", "line 2, column 1: 'abc' is not a number"),
        ("id,value\n2,1\n1,1\n", "line 2: expected the id 1"),
        ("a,b\nn/a,2\n1,2\n", "line 2: 'n/a' is not a number"),
        ("a,b\n1,\n2,\n", "line 2, column 'b': a value is missing"),
        ("value\n", "holds no numbers"),
    ],
)
def test_bad_columns_are_named(file, content, message):
    with pytest.raises(InputError, match=message):
        read_dense(file(content))


@pytest.mark.parametrize(
    ("values", "message"),
    [([1, np.nan], "row 2, column 1: a value is NaN"), ([1j], "real"), ([{}], "of numbers")],
)
def test_bad_arrays_are_named(tmp_path, values, message):
    np.save(tmp_path / "b.npy", np.array(values))
    with pytest.raises(InputError, match=message):
        read_dense(tmp_path / "b.npy")


def test_results_keep_every_bit(file):
    values = np.random.default_rng(0).normal(size=(3, 2)) * [1e-300, 1e300]
    result = Result(["1", "2", "3"], values)
    assert np.array_equal(Result.gather([file(result.to_csv())]).values, values)
    assert np.array_equal(read_dense(file(result.to_csv())), values)
    assert np.array_equal(read_dense(file(result.to_npy())), values)


def test_a_file_tells_its_first_fault(file):
    with pytest.raises(InputError, match="line 3: expected 'row column value'"):
        read_matrix(file(BANNER + "3 3 2\n2 -1\n1 1 1 1\n"))
    with pytest.raises(InputError, match="line 3, column 3: 'x'"):
        read_matrix(file(BANNER + "3 3 2\n2 1 x\ny 1 1\n"))


@pytest.mark.parametrize("read", [read_matrix, read_dense])
@pytest.mark.parametrize(
    "word",
    [
        "\x1b[1;31m%%MatrixMarket\x1b[0m",
        "%%\x1b[01;31m\x1b[KMatrix\x1b[m\x1b[KMarket",
        "%%MatrixMarket\x1b(B\x1b[m",
        "\x1b[0m\n\x1b[32m%%MatrixMarket",
    ],
)
def test_a_coloured_banner_is_no_title(file, read, word):
    with pytest.raises(InputError, match=r"line \d: the banner has a terminal's colour codes"):
        read(file(TEXT.replace("%%MatrixMarket", word)))
