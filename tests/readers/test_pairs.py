"""Edges, trust and ratings in every form that people have them."""

import bz2
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse

from peer import memory
from peer.errors import InputError
from peer.readers.matrices import is_edge_list, read_dense, read_matrix
from tests.support.filtering import rows_of
from tests.support.reading import read_pairs, rows

CLEAN = "007,café,1.5\n7,café,4\n7,x y,2\n"
NAMED = [("007", "café", 1.5), ("7", "café", 4), ("7", "x y", 2)]
NUMBERED = [("1", "2", 3), ("2", "2", 5), ("3", "1", 4)]
MATRIX = np.array([[0, 3, 0], [0, 5, 0], [4.0, 0, 0]])


def saved(save, value):
    save(content := io.BytesIO(), value)
    return content.getvalue()


def archive(**members):
    np.savez(content := io.BytesIO(), **members)
    return content.getvalue()


def npy_claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(module.compress(CLEAN.encode("utf-16")) for module in (gzip, bz2, lzma)),
        *(CLEAN.replace(",", mark) for mark in ("\t", "::", "|", ";", " , ")),
        CLEAN.replace("\n", "\r\n\r\n,,\r\n"),
        "# a note\n% another\n" + CLEAN + "# the end\n",
        "USERID,MovieId,Rating\n" + CLEAN,
        "who,what,how much\n" + CLEAN,
        "Export, 2024\n\nuser,item,rating\n" + CLEAN,
        "All our ratings,,\nwho,what,stars\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        '"007" "café" "1.5"\n7 café 4\n7 "x y" 2\n',
        "007,café,1.5,2020-01-01\n7,café,4,\n7,x y,2,note\n",
        "item,user,timestamp,rating\ncafé,007,9,1.5\ncafé,7,9,4\nx y,7,9,2\n",
        ",user_id,item_id,rating\n0,007,café,1.5\n1,7,café,4\n2,7,x y,2\n",
        ",café,x y,c,d\n007,1.5,,,\n7,4,2,,\n",
        "\tcafé\tx y\tc\td\n007\t1.5\t0\t0\t0\n7\t4\t2\t0\t0\n",
    ],
)
def test_ratings_as_people_save_them(file, content):
    assert rows(file(content)) == NAMED


@pytest.mark.parametrize(
    "content",
    [
        "1\t2\t3\t881250949\n2\t2\t5\t891717742\n3\t1\t4\t878887116\n",
        "1::2::3::978300760\n2::2::5::978302109\n3::1::4::978301968\n",
        "userId,movieId,rating,timestamp\r\n1,2,3.0,964982703\r\n2,2,5.0,9\r\n3,1,4.0,9\r\n",
        "1:\n3,4,2005-09-06\n2:\n1,3,2005-05-13\n2,5,2005-10-19\n",
        "# Directed graph\n# FromNodeId\tToNodeId\n1\t2\t3\n2\t2\t5\n3\t1\t4\n",
        "% asym posweighted\n% 3 3 3\n1 2 3\n2 2 5 \n3  1 4\n",
        "1 2 3\t99\n2 2 5\t99\n3 1 4\t99\n",
        "1,2.0,3\n2,2.0,5\n3,1.0,4\n",
        saved(np.savetxt, [[1, 2, 3], [2, 2, 5], [3, 1, 4]]),
        "userId,1,2,3\n1,,3,\n2,,5,\n3,4,,\n",
        saved(scipy.io.mmwrite, MATRIX),
        saved(scipy.io.mmwrite, scipy.sparse.coo_array(MATRIX)),
        *(
            saved(scipy.sparse.save_npz, scipy.sparse.coo_array(MATRIX).asformat(form))
            for form in ("coo", "csr", "csc", "dia", "bsr")
        ),
    ],
)
@pytest.mark.parametrize("graph", [False, True])
def test_the_forms_of_public_data_sets(file, content, graph):
    assert rows(file(content), graph) == NUMBERED


@pytest.mark.slow
def test_real_files_lose_no_row(data):
    paths = [*data.glob("ratings/*/ratings.*"), *data.glob("trust/*.gz"), *data.glob("trust/*.txt")]
    assert len(paths) == 5
    for path in paths:
        assert rows(path, graph="trust" in path.parts[-2:-1]) == sorted(rows_of(path))


def test_netflix_folders_and_probe_files(tmp_path, file):
    (tmp_path / "mv_0000001.txt").write_text("1:\n3,4,2005-09-06\n")
    (tmp_path / "mv_0000002.txt.gz").write_bytes(
        gzip.compress(b"2:\n1,3,2005-05-13\n2,5,2005-1-1\n")
    )
    assert rows(tmp_path) == NUMBERED
    for probe in ("1:\n3\n2:\n1\n", "1:\n3,2005-12-19\n2:\n1,2005-11-23\n"):
        assert rows(file(probe)) == [("1", "2", None), ("3", "1", None)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("ann bob\n1 2\n2 ann\n", ["1 2", "2 ann", "ann bob"]),
        ("u v\nv w\n", ["u v", "v w"]),
        ("Our network\nfrom to\nann bob\n", ["ann bob"]),
        ("left,right\n1,2\n", ["1 2"]),
        ("user,item,timestamp\n1,2,978300760\n", ["1 2"]),
        ("% sym unweighted\n1 2\n3 3\n", ["1 2", "2 1", "3 3"]),
        ("fe80::1,fe80::2\n::1,fe80::1\n", ["::1 fe80::1", "fe80::1 fe80::2"]),
    ],
)
def test_pairs_with_no_value(file, content, expected):
    assert rows(file(content), graph=True) == [(*pair.split(), None) for pair in expected]


def test_a_graph_as_a_matrix(file, data):
    ring = np.roll(np.eye(5), 1, axis=1)
    for content in (saved(np.savetxt, ring), saved(np.save, ring), archive(anything=ring)):
        assert rows(file(content), True) == [
            (f"{k + 1}", f"{(k + 1) % 5 + 1}", 1) for k in range(5)
        ]
    assert len(rows(data / "matrices/mesh1e1.mat.txt", graph=True)) == 306


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("user,item,rating\n", "no rows"),
        ("1,2,3\n1,3\n", "line 2: found 2 fields"),
        ("1 2\n1 3 4\n", "line 2: found 3 fields"),
        ("1 2 3\n1 3 4 2 3 5\n", "line 2: found 6 fields"),
        ("1,2,3,5\n1,3,4\n", "line 2: found 3 fields"),
        ("1,2,3\n,3,4\n", "line 2, column 1: an id is missing"),
        ("1\t2\t3\t9\n\t3\t4\t9\n", "line 2, column 1: an id is missing"),
        ("1,2,3,9\n1,3,,9\n", "line 2, column 3: a value is missing"),
        ("a,b,n/a\nc,d,1\n", "line 1, column 3: .*missing.*'n/a'"),
        ("a,b,good\na,d,1\n", "line 1, column 3: 'good' is not a number"),
        ("user,item,rating\na,b,good\nc,d,1\n", "line 2, column 'rating': 'good' is not a number"),
        ("1,2,3\n1,3,nan\n", "line 2, column 3: .*missing.*NaN"),
        ("user,item\n1,2\nuser,item\n", "line 3: the header is repeated"),
        ("item,rating\n1,2\n", "line 1: expected two columns of ids"),
        ("Ratings\n1,2,3\n", "line 1: expected two ids"),
        ("1 2 3,5\n1 3 4,5\n", "line 2: its comma"),
        ("a;b;1,5\na;c;2.5\n", "line 2, column 3: '2.5' has a point"),
        ("a,b,1\n#4,c,2\n", "line 2: this could be a row or a comment"),
        (",a,b\nx,1,2\n", "line 1: column 1 has no name.*--fields"),
        ("3 3 2\n1 2 1\n2 3 1\n", "line 1: this could be a row, or the size"),
        ("50 50 200\n1 2 1\n2 3 1\n", "line 1: .*cut short"),
        ("5,0,3,1,0\n0,3,5,0,1\n", "line 1: this could be a matrix or a list"),
        ("1:\n3,4,2005-09-06\n5\n", "line 3: some rows have a value"),
        ("1:\n3;4\n", "line 2: expected 'movie:'"),
        (saved(np.save, np.ones((9, 3))), "could be a list of ratings"),
    ],
)
def test_what_is_ambiguous_or_malformed_is_named(file, content, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        read_pairs(file(content), graph=False)


@pytest.mark.parametrize(
    "columns",
    [
        {"": [None], " ": [None]},
        {"": ["a", "b"], " ": [1, 2]},
        {"id": ["a", "b"], "": [1, 2]},
    ],
)
def test_a_grid_without_ids_along_the_top(file, columns):
    pq.write_table(pa.table(columns), content := io.BytesIO())
    with pytest.raises(InputError, match=r"input.*every column needs an id"):
        read_pairs(file(content.getvalue()), graph=False, fields="rows,columns")


@pytest.mark.parametrize(
    "content",
    [
        "0,3,0\n0,5,0\n4,0,0\n",
        "Stiffness\na;b;c\n0;3,0;0\n0;5;0\n4;0;0\n",
        ",0,1,2\n0,0,3,0\n1,0,5,0\n2,4,0,0\n",
        "3;3;3\n1;2;3,0\n2;2;5\n3;1;4\n",
        "row,col,value\n1,2,3\n2,2,5\n3,1,4\n",
        "1 2 1.5\n1 2 1.5\n2 2 5\n3 1 4\n",
        saved(np.save, MATRIX),
        gzip.compress(saved(np.save, np.asfortranarray(MATRIX, np.int8))),
        saved(scipy.sparse.save_npz, scipy.sparse.csr_matrix(MATRIX)),
    ],
)
def test_a_matrix_in_other_forms(file, content):
    assert np.array_equal(read_matrix(file(content), square=True).toarray(), MATRIX)


def test_a_right_hand_side_may_be_sparse(file):
    path = file(saved(scipy.sparse.save_npz, scipy.sparse.csc_array(MATRIX)))
    assert np.array_equal(read_dense(path), MATRIX)


CSR = {"format": b"csr", "shape": [2, 2], "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2,2,2\n1,1,4\n2,2,3\n", "line 1: this could be a size line"),
        ("0 0 1.5\n0 1 1\n1 0 1\n1 1 2\n", "line 1: .*count from 1"),
        ("99999999 99999999 1\n1 1 1\n", "line 1: .*far too large"),
        ("9 9 99999999999999\n1 1 1\n", "line 1: .*over the limit"),
        ("%%MatrixMarket matrix array real general\n9000000 9000000\n1\n", "line 2: .*the limit"),
        (npy_claiming((10**5, 10**4)), "not a whole .npy"),
        (archive(**CSR | {"shape": [10**12, 2]}), "outside the range"),
        (archive(**CSR | {"indices": [10**9]}), "whole .npz"),
        (archive(**CSR | {"data": [np.inf]}), "row 1, column 1: a value is infinity"),
        (archive(a=[1], b=[2]), "of one matrix"),
    ],
)
def test_bad_matrices_are_refused_without_allocating(file, content, message):
    path = file(content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"input.*{message}"):
            read_matrix(path, square=True)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_file_that_unpacks_without_end_is_stopped(file, monkeypatch):
    monkeypatch.setattr(memory, "free", lambda: 2**24)
    with pytest.raises(InputError, match="the limit"):
        read_pairs(file(gzip.compress(b"1 2\n" * 2**22)), graph=True)


def test_a_zip_archive_says_what_to_do(file):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as folder:
        folder.writestr("ratings.csv", CLEAN)
    with pytest.raises(InputError, match="Unpack"):
        read_pairs(file(content.getvalue()), graph=False)


def test_line_numbers_hold_past_the_first_block(file):
    with pytest.raises(InputError, match="line 60001, column 3: 'x'"):
        read_pairs(file("a-long-user-name,item,1\n" * 60_000 + "a,b,x\n"), graph=False)


@pytest.mark.parametrize("text", ["1,2,3\n,\u00a0,\n3,1,4\n", "::::\n1::2::3\n3::1::4\n"])
def test_a_row_of_empty_cells_is_passed_over(file, text):
    assert rows(file(text)) == [("1", "2", 3), ("3", "1", 4)]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"": [1]}, "expected two ids"), ({"a": [1], " ": [2]}, "Give each of them a name")],
)
def test_parquet_with_columns_that_have_no_name(file, columns, message):
    with pytest.raises(InputError, match=message):
        read_pairs(file(pd.DataFrame(columns).to_parquet()), graph=True)


def test_parquet_that_ends_in_a_row_of_nulls_is_no_square_matrix(file):
    assert is_edge_list(file(pd.DataFrame({"a": [1, None], "b": [2, None]}).to_parquet()))


def test_a_value_too_large_for_a_double_is_refused(file):
    with pytest.raises(InputError, match="line 2: expected 'movie:'"):
        read_pairs(file(f"1:\n7,{'5' * 400}\n"), graph=False)
    with np.errstate(over="ignore"):
        large = scipy.sparse.csr_array(np.eye(2, dtype=np.longdouble) * 1e300 * 1e300)
    with pytest.raises(InputError, match="row 1, column 1: a value is infinity"):
        read_pairs(file(saved(scipy.sparse.save_npz, large)), graph=True)


@pytest.mark.parametrize("claimed", [b"\x60", b"\x5f"], ids=["48", "-48"])
def test_parquet_whose_footer_miscounts_its_rows_is_damaged(file, claimed):
    data = pd.DataFrame({"from": ["a"] * 47, "to": "b", "weight": 0.5}).to_parquet()
    # Thrift writes the count doubled, and the list of row groups follows it.
    count = b"\x16\x5e\x19\x1c"
    assert data.count(count) == 1
    with pytest.raises(InputError, match="damaged"):
        read_pairs(file(data.replace(count, b"\x16" + claimed + b"\x19\x1c")), graph=True)


def test_parquet_with_a_broken_note_from_pandas(file):
    def noted(note):
        table = pa.table({"from": ["a"], "to": ["b"]}, metadata={"pandas": note})
        return file(saved(lambda stream, content: pq.write_table(content, stream), table))

    assert rows(noted("[" * 3000), graph=True) == [("a", "b", None)]
    index = {"name": "id", "start": 2**70, "stop": 2**70 + 1, "step": 1}
    with pytest.raises(InputError, match="damaged"):
        rows(noted(json.dumps({"index_columns": [index]})), graph=True, fields="id,to")


def test_a_header_of_numbers_is_told_from_an_edge(file):
    text = "0,1,2\n" + "".join(f"{k},{k + 1},3.0\n" for k in range(1200))
    assert rows(file(text), graph=True) == sorted((str(k), str(k + 1), 3) for k in range(1200))
    with pytest.raises(InputError, match="line 1202: the header is repeated"):
        read_pairs(file(text + text), graph=True)


@pytest.mark.parametrize(
    "above",
    [
        "Ratings of March 2024\nuser item rating\n",
        "My own data\nwho what much\n",
        "Title\nMy own ratings\nMarch\nuser item rating\n",
    ],
)
def test_a_title_may_have_as_many_words_as_a_row_has_fields(file, above):
    assert rows(file(above + "a b 3\nb c 4\n")) == [("a", "b", 3), ("b", "c", 4)]


def test_a_column_with_no_heading_may_hold_notes_but_no_spilt_decimals(file):
    assert rows(file("user,item,rating,\na,b,3,\nb,c,4,late\n")) == [("a", "b", 3), ("b", "c", 4)]
    with pytest.raises(InputError, match="line 2: found 4 fields"):
        rows(file("user,item,rating,\na,b,3,5\nb,c,4,5\n"))


def test_a_spare_tab_does_not_make_a_header_of_the_row_above(file):
    with pytest.raises(InputError, match="line 1"):
        rows(file("Title\nuser\titem\nc\tf\t4\nd\tg\t3\t\n"), fields="1,2")


def test_a_folder_of_parquet_files(tmp_path):
    with pytest.raises(InputError, match=r"is a folder, so it must hold .*Parquet"):
        rows(tmp_path)
    frame = pd.DataFrame(NAMED, columns=["user", "item", "rating"])
    frame.to_parquet(tmp_path, partition_cols=["user"])
    assert rows(tmp_path) == NAMED
