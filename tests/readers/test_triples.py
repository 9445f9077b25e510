"""The pairs of a product, as people save them."""

import pytest

from peer.errors import InputError
from peer.readers.id_tables import read_triples

IDS = [("1", "2", "3"), ("1", "3", "3"), ("2", "1", "4")]


def read(tmp_path, text):
    (tmp_path / "pairs").write_text(text)
    said = []
    found = read_triples(tmp_path / "pairs", said.append)
    ids = [tuple(found.id_at(row, k) for k in range(3)) for row in range(len(found.weight))]
    return ids, found.weight.tolist(), len(said)


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        ("1,2,3,0.5\n1,3,3,-2\n2,1,4,0\n", 0),
        ("1 2 3 .5\n\n# two more\n1 3 3 -2\n2 1 4 0", 0),
        ("Pairs\nReceiver;First;Second;Weight\n1;2;3;0,5\n1;3;3;-2\n2;1;4;0\n", 0),
        (",weight,second,first_id,receiver\n0,0.5,3,2,1\n1,-2,3,3,1\n2,0,4,1,2\n", 0),
        ("receiver,first,second,date,w\n1,2,3,x,0.5\n1,3,3,x,-2\n2,1,4,x,0\n", 0),
        ("r,a,b,w\n1.0,2.0,3.0,0.5\n1.0,3.0,3.0,-2\n2.0,1.0,4.0,0\n", 1),
    ],
)
def test_forms(tmp_path, text, notes):
    assert read(tmp_path, text) == (IDS, [0.5, -2, 0], notes)


def test_a_first_row_of_words_is_a_row_and_weights_default_to_one(tmp_path):
    assert read(tmp_path, "a,b,c\nd,e,f\n") == ([("a", "b", "c"), ("d", "e", "f")], [1, 1], 0)
    assert read(tmp_path, "receiver,first,second,time\na,b,c,9\n") == ([("a", "b", "c")], [1], 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("receiver,first,second\n", "no rows"),
        ("1,2\n", "line 1: expected a receiver, two factors"),
        ("1,2,3,0,5\n", "line 1: .* found 5 fields"),
        ("1,2,3,4\n1,2,3\n", "line 2: found 3 fields"),
        ("1,2,3\n1,,3\n", "line 2, column 2: an id is missing"),
        ("a,b,c,NA\nd,e,f,1\n", "line 1: 'NA' is not a number"),
        ("1,2,3,inf\n", "line 1, column 4: a value is infinity"),
        ("a\nd,e,f\ng,h,i\n", "line 1: this could be a title or a broken row"),
        ("from,to,weight\n1,2,3\n", "line 1: these columns are not those of a product"),
        ("first,second,to,weight\n1,2,3,4\n", "line 1: it is not clear which column"),
        ("buyer,x,y,w\na,b,c,4\n", "line 1: .* Begin the file with the header"),
        ("a,b,receiver\n1,2,3\n", "line 1: it is not clear which column"),
        ("receiver,first,second,x,y\n1,2,3,4,5\n", "line 1: it is not clear which column"),
    ],
)
def test_errors_name_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_pandas_default_header_is_no_row(tmp_path):
    assert read(tmp_path, "0,1,2\na,b,c\nd,e,f\n") == ([(*"abc",), (*"def",)], [1, 1], 1)
