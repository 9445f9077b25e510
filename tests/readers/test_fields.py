"""Which columns of a list of pairs are taken for what, and when that is in doubt."""

import io

import networkx as nx
import pandas as pd
import pytest

from peer.errors import InputError
from peer.jobs.recommend.inputs import RecommendInput
from peer.jobs.solve.inputs import SolveInput
from peer.jobs.trust.inputs import TrustInput
from peer.readers.id_tables import read_values
from tests.support.reading import read_pairs, rows

LOANS = [("ida", "fig", 4.0), ("ida", "oak", 2.0), ("kit", "elm", 1.0), ("kit", "fig", 5.0)]
CYCLE = [("ash", "elm", None), ("elm", "oak", None), ("oak", "ash", None), ("oak", "elm", None)]


def listing(header, row, pairs=LOANS):
    lines = (row.format(a=a, b=b, v=v, n=k + 1) for k, (a, b, v) in enumerate(pairs))
    return "\n".join([header, *lines]).lstrip("\n")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("loan_id,user_id,tree_id,stars", "{n},{a},{b},{v}"),
        (",user,item,rating", "{n},{a},{b},{v}"),
        ('"user" "item" "rating"', '"{n}" "{a}" "{b}" {v}'),
        ("userId,itemId,price,my_rating", "{a},{b},9.99,{v}"),
        ("userId,itemId,avg_rating,rating", "{a},{b},3.3,{v}"),
        ("rating,when,product,customer", "{v},2024-01-0{n},{b},{a}"),
        ("who,what,posted,how_good", "{a},{b},170000000{n},{v}"),
        ("user,item,comment,mark", "{a},{b},fine,{v}"),
        ("user,item,play_time", "{a},{b},{v}"),
        ("i,j,v", "{a},{b},{v}"),
        ("0,1,2", "{a},{b},{v}"),
        ("user,item,0", "{a},{b},{v}"),
    ],
)
def test_a_header_says_which_columns_count(file, header, row):
    assert rows(file(listing(header, row))) == LOANS


@pytest.mark.parametrize(
    ("header", "row", "doubt", "fields"),
    [
        ("", "{n},{a},{b},{v}", "column 1 could hold ids, or just number the rows", "2,3,4"),
        ("user,item,p,q", "{a},{b},7{n},{v}", "could be any of 'p' and 'q'", "user,item,q"),
        ("user,item,rating,score", "{a},{b},7{n},{v}", "any of 'rating' and 'score'", "1,2,4"),
        ("branch_id,reader_id,tree_id,rating", "9,{a},{b},{v}", "any two of", "2,tree_id,4"),
        ("", "{a} {b} 170000000{n} {v}", "Unix times", "1,2,4"),
        ("reader,tree,0", "{a},{b},{v}", "a header, or a row with the value 0", "reader,tree,3"),
    ],
)
def test_doubt_stops_and_the_option_settles_it(file, header, row, doubt, fields):
    path = file(listing(header, row))
    with pytest.raises(InputError, match=f"line 1: .*{doubt}.*--fields"):
        rows(path)
    assert rows(path, fields=fields) == LOANS


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("user,thing", "no column 'thing'.*user, item, rating"),
        ("1,4", "no column '4'.*1 to 3"),
        ("1,user", "twice"),
        ("1", "two or three"),
        ("1,,3", "two or three"),
    ],
)
def test_bad_fields(file, fields, message):
    with pytest.raises(InputError, match=message):
        rows(file(listing("user,item,rating", "{a},{b},{v}")), fields=fields)


def test_one_line_says_what_was_taken(file):
    said = []
    read_pairs(path := file(listing("n,movie,user,rating", "{n},{b},{a},{v}")), False, said.append)
    assert said == [
        f"{path}: took 'user' for the user, 'movie' for the item and 'rating' for the rating"
    ]


@pytest.mark.parametrize("side", ["user", "movie"])
def test_a_pivot_table_either_way_up(file, side):
    ratings = sorted([*LOANS, ("lev", "oak", 3.0), ("lev", "yew", 0.0)])
    frame = pd.DataFrame(ratings, columns=["user", "movie", "rating"])
    top = "movie" if side == "user" else "user"
    assert rows(file(frame.pivot(index=side, columns=top, values="rating").to_csv())) == ratings


def test_a_small_full_table_could_be_a_grid_or_a_list(file):
    path = file("who,p,q\nida,4,2\nkit,1,5\nlev,3,3\n")
    with pytest.raises(InputError, match=r"list of pairs, or a grid.*rows,columns"):
        rows(path)
    assert rows(path, fields="1,2,3")[0] == ("ida", "4", 2)
    assert rows(path, fields="rows,columns")[:2] == [("ida", "p", 4), ("ida", "q", 2)]
    assert rows(path, fields="columns,rows")[:2] == [("p", "ida", 4), ("p", "kit", 1)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("payer,payee", "{a},{b}"),
        ("source,target,key", "{a},{b},0"),
        ("id,caller_id,callee_id", "{n},{a},{b}"),
        ("Source,Target,Type,Id,Label", "{a},{b},Directed,{n},"),
        ("# Directed graph (each unordered pair of nodes is saved once)", "{a}\t{b}"),
        ("source,target,timestamp", "{a},{b},170000000{n}"),
    ],
)
def test_edges_with_no_weights(file, header, row):
    assert rows(file(listing(header, row, CYCLE)), graph=True) == CYCLE


def test_a_first_line_that_could_be_a_header_or_an_edge(file):
    path = file(listing("mentor,pupil", "{a},{b}", CYCLE))
    with pytest.raises(InputError, match="a header, or an edge"):
        rows(path, graph=True)
    assert rows(path, graph=True, fields="mentor,pupil") == CYCLE
    assert rows(path, graph=True, fields="1,2") == sorted([*CYCLE, ("mentor", "pupil", None)])


def test_a_first_row_that_could_be_a_comment(file):
    with pytest.raises(InputError, match="line 1: this could be a row or a comment"):
        rows(file("#rain snow\nsnow hail\nhail #rain\n"), graph=True)


def test_a_missing_id_is_no_node_unless_it_is_quoted_or_a_country(file):
    with pytest.raises(InputError, match=r"line 3, column 'to': an id is missing.*'null'"):
        rows(file("from,to\nash,elm\nelm,null\n"), graph=True)
    assert ("elm", "NA", None) in rows(file('from,to\nash,elm\nelm,"NA"\n'), graph=True)
    assert ("ZA", "NA", None) in rows(file("from,to\nZA,NA\nZA,BW\nBW,ZA\n"), graph=True)


def edges_of(graph):
    return sorted((str(a), str(b), w) for a, b, w in graph.to_directed().edges(data="weight"))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_what_networkx_writes(file, delimiter):
    graph = nx.karate_club_graph().to_directed()
    nx.set_edge_attributes(graph, "a, b", "note")
    nx.set_edge_attributes(graph, 2.5, "km")
    nx.write_edgelist(graph, text := io.BytesIO(), delimiter=delimiter)
    path = file(text.getvalue())
    assert rows(path, graph=True) == edges_of(graph)
    assert {w for _, _, w in rows(path, graph=True, fields="1,2,km")} == {2.5}


def test_networkx_attributes_with_no_weight_among_them(file):
    path = file("a b {'km': 3}\nb c {'km': 4}\n")
    with pytest.raises(InputError, match="no edge has the attribute 'weight', only km"):
        rows(path, graph=True)
    assert rows(path, graph=True, fields="1,2") == [("a", "b", None), ("b", "c", None)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# Undirected graph: club.txt\n# FromNodeId ToNodeId", "{a}\t{b}\t{v}"),
        ("% sym weighted", "{a} {b} {v}"),
        ("Source,Target,Type,Id,Weight", "{a},{b},Undirected,{n},{v}"),
    ],
)
def test_a_graph_that_says_it_is_undirected(file, header, row):
    graph = nx.karate_club_graph()
    path = file(listing(header, row, list(graph.edges(data="weight"))))
    assert rows(path, graph=True) == edges_of(graph)


def test_gephi_may_mix_directions(file):
    path = file("Source,Target,Type\na,b,Undirected\nb,c,Directed\n")
    assert [row[:2] for row in rows(path, graph=True)] == [("a", "b"), ("b", "a"), ("b", "c")]


def test_the_sides_of_a_bipartite_graph_stay_apart(file):
    pairs = read_pairs(file("% bip unweighted\n1 1\n1 2\n2 2\n"), True)
    assert list(pairs.nodes()) == ["L1", "L2", "R1", "R2"] and len(pairs.first) == 6


def test_undirected_takes_an_edge_once_however_it_is_listed(file):
    def read(text):
        pairs = TrustInput(path := file(text), undirected=True).read_edges(path, print)
        return sorted(zip(pairs.first, pairs.second, pairs.value, strict=True))

    once = read("a b 2\nb c 3\n")
    assert once == [(0, 1, 2), (1, 0, 2), (1, 2, 3), (2, 1, 3)] == read("a b 2\nb a 2\nc b 3\n")
    with pytest.raises(InputError, match="a different weight in each direction"):
        read("a b 2\nb a 1\nb c 1\n")


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("user,item,rating\nida,fig,4\nida,oak,NA\nkit,fig,2\n", "skipped 1 row with no rating"),
        ("user,item,rating\nida,fig,5\nkit,oak,5\n", "equal ratings cannot rank"),
        ("user,item,rating,date\nida,fig,1,2024-05-01\nida,fig,2,2023-05-01\n", "times disagree"),
        ("user,item,rating\nida,caf\u00e9,1\nkit,cafe\u0301,2\n", "two ways that look alike"),
    ],
)
def test_remarks_on_ratings(file, text, remark):
    said = []
    RecommendInput(file(text), top=1).read(said.append)
    assert remark in "\n".join(said)
    RecommendInput(file(listing("user,item,rating", "{a},{b},{v}")), top=1).read(said.append)
    assert "\n".join(said).count(remark) == 1


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("a,1\nb,2\nGrand total,3\n", True),
        ("a,1\nb,2\nc,4\nall,7\n", True),
        ("a,1\nb,2\nc,4\nd,8\n", False),
    ],
)
def test_a_total_among_values(file, text, warned):
    said = []
    read_values(file(text), said.append)
    assert ("If it is a total" in "".join(said)) == warned


@pytest.mark.parametrize(
    ("text", "warned"),
    [("5 1 2\n0 6 1\n0 0 7\n", True), ("5 1 0\n1 6 1\n0 1 7\n", False), ("5 0\n0 6\n", False)],
)
def test_half_of_a_matrix(file, text, warned):
    said = []
    SolveInput(file(text)).read(said.append)
    assert ("upper triangular" in "".join(said)) == warned


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("id,buyer,seller,rating\n101,1,2,5\n102,2,3,4\n104,3,1,2\n", "2,3,4"),
        ("sale,buyer,seller,rating\n101,1,2,5\n102,2,3,4\n104,3,1,2\n", "2,3,4"),
        ("0,1,2\n1,2,3\n2,3,1\n3,1,3\n4,2,1\n", "2,3"),
        (",buyer,seller,qty,price\n0,1,2,5,1.5\n1,2,3,6,2.0\n2,3,1,8,4.0\n", "2,3,4"),
    ],
)
def test_numbered_rows_beside_numbered_nodes(file, text, fields):
    with pytest.raises(InputError, match=f"--fields {fields}"):
        rows(file(text), graph=True)
    assert {row[0] for row in rows(file(text), graph=True, fields=fields)} == {"1", "2", "3"}


def test_a_lone_v_does_not_turn_edges_round(file):
    assert rows(file("v,w\n1,2\n"), graph=True) == [("1", "2", None)]


def test_round_ids_as_r_writes_them(file):
    pairs = read_pairs(file("from,to\n99999,1e+05\n100000,2500000\n2.5e+06,99999\n"), True)
    assert list(pairs.nodes()) == ["99999", "100000", "2500000"]


@pytest.mark.parametrize(
    "text",
    [
        ",user,load\n0,1,10\n1,0,20\n",
        ",node_id,load\n0,1,10\n1,0,20\n",
        "Id,Label,timeset,seen,load\n1,a,,2024-01-05,10\n0,b,,2024-01-06,20\n",
    ],
)
def test_values_beside_other_columns(file, text):
    said = []
    found = read_values(file(text), said.append)
    assert (found.ids, found.values.tolist()) == (["1", "0"], [[10], [20]])
    assert "'load' for the values" in said[0]
