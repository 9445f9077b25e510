import numpy as np
import pytest

from peer.errors import InputError
from peer.jobs.graphs import as_graph
from peer.readers.decoding import Text
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.id_tables import read_values
from peer.readers.options import PLAIN
from peer.store.results import Result
from tests.support.reading import read_pairs

NODES = ["007", "café", "7"]


def read_graph(path, nodes, directed):
    return as_graph(read_pairs(path, graph=True), nodes, directed=directed)


@pytest.mark.parametrize(
    "content",
    [
        "007 café 1.5\n7 café 2\n",
        "Links, by week\n\nSource;Target;Weight\n007;café;1,5\n7;café;2\n".encode("cp1252"),
        '# note\r\n"007","café",1.5,2020\r\n7,café,2,2021\r\n'.encode("utf-16"),
        "007\tcafé\t1\n007\tcafé\t.5\ncafé\t7\t2\n7\tcafé\t2\n",
    ],
)
def test_an_edge_list_as_people_save_it(file, content):
    names, weights = read_graph(file(content), NODES, directed=False)
    assert names == NODES
    assert weights.toarray().tolist() == [[0, 1.5, 0], [1.5, 0, 2], [0, 2, 0]]


def test_directed_edges_send_from_first_to_second_and_a_loop_counts_once(file):
    path = file("from to\n10 2\n2 2\n")
    names, weights = read_graph(path, None, directed=True)
    assert ([*names], weights.toarray().tolist()) == (["2", "10"], [[1, 1], [0, 0]])
    assert read_graph(path, None, directed=False)[1].toarray().tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("007 7\n7 8\n", "line 2: node '8' has no value"),
        ("007 7 1\n7 007 2\n", "different weight in each direction"),
        ("007 7 1\n7 café\n", "line 2: found 2 fields"),
        ("007 7 nan\n", "line 1, column 3: .*missing.*NaN"),
        ("café\n007 7\n007 café\n", "line"),
        ('"007,7\n', "quotes"),
    ],
)
def test_a_bad_edge_list_is_named(file, content, message):
    with pytest.raises(InputError, match=message):
        read_graph(file(content), NODES, directed=False)


@pytest.mark.parametrize(
    "header",
    ["", "ID,Load,Peak\n", "Week 3\nid,load,peak\n", ",0,1\n", "id,2023,2024\n", "#id,a,b\n"],
)
def test_values_with_any_header_or_none(file, header):
    found = read_values(file(header + "007,1,-2\nb,3,4\n"))
    assert (found.ids, found.values.tolist()) == (["007", "b"], [[1, -2], [3, 4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,1\nb,2\na,3\n", "line 3: 'a' is already on line 1"),
        ("a,1\nМосква,2\n".encode("cp1251"), "line 2: .*UTF-8"),
        ("café,1\n".encode() + b"Zo\xeb,2\n", "line 1: .*UTF-8"),
        ("a,1\n#4,8\n", "line 2: this could be a row or a comment"),
        ("#4,8\na,1\n", "line 1: this could be a row or a comment"),
        ("a;1.200\nb;100,5\n", "line 1, column 2: '1.200' has a point"),
        ("a,n/a\nb,2\n", "line 1, column 2: .*missing.*'n/a'"),
        ("a,1\nb,\nc,2\n", "line 2, column 2: a value is missing"),
    ],
)
def test_bad_values_are_named(file, content, message):
    with pytest.raises(InputError, match=message):
        read_values(file(content))


def test_ids_stay_text_in_a_spreadsheet(file):
    ids = ["=1+1", "@x", "-3", "+cmd", "'=1", "'a", 'a,"b"']
    text = Result(ids, np.zeros((7, 1))).to_csv()
    assert [line[:3] for line in text.splitlines()[1:5]] == ["'=1", "'@x", "-3,", "'+c"]
    assert Result.gather([file(text)]).ids == ids


def test_a_comment_may_hold_only_an_odd_space(file):
    assert Columns.of(open_sheet(file("x\n#\u00a0\n1\n"), PLAIN)).names == ["x"]


@pytest.mark.timeout(60)
def test_a_long_run_of_digits_is_refused_at_once(file):
    with pytest.raises(InputError, match=r"line 2, column 'x': '1{40}' is not a number"):
        read_values(file(f"id,x\na,{'1' * 200_000}x\n"))


def test_ids_beside_only_row_names_are_no_values(file):
    with pytest.raises(InputError, match="line 1: beside the ids in 'name' there are only"):
        read_values(file(",name\n0,a\n1,b\n"))


def test_end_of_file_marks_may_span_blocks(tmp_path):
    assert Text.decode([b"1\n\x1a", b"\x1a"], tmp_path).blocks == [b"1\n"]


def test_damaged_parquet_is_known_in_any_size_of_file(file, monkeypatch):
    monkeypatch.setattr("peer.readers.decoding.BLOCK", 32)
    with pytest.raises(InputError, match="is Parquet, but damaged"):
        open_sheet(file(b"PAR1" + b"x" * 200 + b"\0" + b"x" * 200), PLAIN)
