"""Tables from SQLite, and from a real PostgreSQL."""

import logging
import socket
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, date, datetime, time
from pathlib import Path

import pytest

from peer.errors import InputError
from peer.readers.databases import Database, parse_source
from tests.support.cells import cells
from tests.support.postgres import PASSWORD, postgres  # noqa: F401

CODES = [39732311000001104, 39732311000001105]


@pytest.fixture
def sqlite(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "our #1.db")) as link:
        link.executescript("CREATE TABLE t (x); INSERT INTO t VALUES (1), (2);")
    return parse_source(f"sqlite:///{path}")


@pytest.fixture(scope="module")
def server(postgres):  # noqa: F811
    postgres.run(
        "CREATE TABLE t (x int); INSERT INTO t VALUES (1), (2); CREATE SEQUENCE serial;"
        "CREATE TYPE pain AS ENUM ('mild', 'bad');"
        "CREATE FUNCTION wipe() RETURNS int AS 'DELETE FROM t RETURNING 1' LANGUAGE sql"
    )
    return postgres


def column(source, *values):
    return cells(source, query=" UNION ALL ".join(f"SELECT {v} AS c" for v in values))["c"]


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ([*CODES, "NULL"], "int64", [*CODES, None]),
        ([1, 2.5], "double", [1, 2.5]),
        ([CODES[1], 2.5], "string", [str(CODES[1]), "2.5"]),
        ([1, "2.0", "' n/a'", "x'ff'", "''"], "string", ["1", "2", "n/a", "<binary>", None]),
        (["'5%'", "'%s :x %(a)s ?'", "'%%'"], "string", ["5%", "%s :x %(a)s ?", "%%"]),
        (["NULL"], "double", [None]),
    ],
)
def test_sqlites_cells(sqlite, values, kind, expected):
    assert column(sqlite, *values) == (kind, expected)


@pytest.mark.parametrize(
    ("value", "kind", "expected"),
    [
        (f"{CODES[1]}::numeric", "int64", CODES[1]),
        (f"{10**30 + 1}::numeric", "string", str(10**30 + 1)),
        ("0.30::numeric(5, 2)", "double", 0.3),
        ("'NaN'::numeric", "double", None),
        ("0.2::real", "double", 0.2),
        ("true", "bool", True),
        ("'9999-12-31'::date", "date32[day]", date(9999, 12, 31)),
        ("'2021-06-15 09:30'::timestamp", "timestamp[us]", datetime(2021, 6, 15, 9, 30)),
        (
            "'2021-06-15 09:30+02'::timestamptz",
            "timestamp[us, tz=UTC]",
            datetime(2021, 6, 15, 7, 30, tzinfo=UTC),
        ),
        ("'09:30'::time", "time64[us]", time(9, 30)),
        ("'09:30+02'::timetz", "string", "09:30:00+02:00"),
        ("'36 hours'::interval", "double", 1.5),
        ("'bad'::pain", "string", "bad"),
        (f"'{'a' * 32}'::uuid", "string", "aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa"),
        ("'a'::char(4)", "string", "a"),
        ("'5% %s :x %%'", "string", "5% %s :x %%"),
        ("ARRAY[1]", "string", "<list>"),
    ],
)
def test_postgresqls_cells(server, value, kind, expected):
    assert column(parse_source(server.url()), value, "NULL") == (kind, [expected, None])


def test_ways_to_give_the_password(server, monkeypatch):
    query, bare = "SELECT x FROM t ORDER BY x;", server.url(None)
    as_option = f"{bare}?password={server.url().split(':')[2].split('@')[0]}"
    for url in (server.url(scheme="postgres"), as_option):
        assert cells(parse_source(url), query=query) == {"x": ("int64", [1, 2])}
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert cells(parse_source(bare), query=query) == {"x": ("int64", [1, 2])}


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM t RETURNING x",
        "DROP TABLE t",
        "SELECT 1; COMMIT; DELETE FROM t; COMMIT",
        "SET TRANSACTION READ WRITE; DELETE FROM t; COMMIT",
        "WITH gone AS (DELETE FROM t RETURNING x) SELECT * FROM gone",
        "SELECT wipe()",
        "SELECT nextval('serial')",
    ],
)
def test_a_query_changes_nothing(server, sqlite, query):
    for source in (sqlite, parse_source(server.url())):
        with pytest.raises(InputError, match="--query"):
            cells(source, query=query)
        assert cells(source, query="SELECT x FROM t")["x"][1] == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://clerk:kiwi@{at}/postgres",
        "postgresql://clerk:kiwi@plum@{at}/postgres",
        "postgresql://clerk:kiwi/plum:fig#yam%zz@{at}/postgres",
        "postgresql://clerk:kiwi?plum@{at}/postgres",
        "postgresql://clerk:kiwi%40plum@{at}/kiwi",
        "postgresql://clerk@{at}/postgres?password=kiwi",
        "postgresql://clerk@{at}/postgres?password=kiwi&plum=fig",
        "postgresql://{at}/postgres?password=kiwi@plum",
        "postgresql://clerk:kiwi/postgres",
        "postgresql://clerk:9kiwi:plum{at}/postgres",
        "postgresql://clerk:kiwi@{at}x/postgres",
        "postgresql:/clerk:kiwi@{at}/postgres",
        "postgresql+none://clerk:kiwi@{at}/postgres",
        " postgresql://clerk:kiwi@{at}/postgres",
        "jdbc:postgresql://{at}/postgres?password=kiwi",
        "clerk:kiwi@{at}/postgres",
        "user=clerk password=kiwi",
    ],
)
def test_no_password_is_shown(server, caplog, text):
    caplog.set_level(logging.DEBUG)
    source = parse_source(text.format(at=f"127.0.0.1:{server.port}"))
    with pytest.raises(InputError, match="connection string") as caught:
        cells(source, query="SELECT 1")
    shown = f"{source} {source!r} {caught.value} {caplog.text}"
    assert not any(word in shown for word in ("kiwi", "plum", "fig", "yam"))
    assert caught.value.__context__ is None and caught.value.__cause__ is None


def test_the_servers_own_reason_is_given(server):
    with pytest.raises(InputError, match="password authentication failed"):
        cells(parse_source(server.url("kiwi")), query="SELECT 1")
    with pytest.raises(InputError, match='column "height" does not exist'):
        cells(parse_source(server.url()), query="SELECT height FROM t")


def test_a_server_that_never_answers():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://clerk@127.0.0.1:{silent.getsockname()[1]}/x?connect_timeout=2"
        with pytest.raises(InputError, match="timeout"):
            cells(parse_source(url), query="SELECT 1")


def test_a_missing_file_is_not_made(tmp_path):
    with pytest.raises(InputError, match=r"no file .*typo\.db"):
        cells(parse_source(f"sqlite:///{tmp_path}/typo.db"), query="SELECT 1")
    assert not [*tmp_path.iterdir()]


def test_a_query_goes_with_a_database_and_nothing_else(sqlite, file):
    with pytest.raises(InputError, match="needs --query"):
        cells(sqlite)
    with pytest.raises(InputError, match="Drop --query"):
        cells(file("x\n1\n"), query="SELECT 1")
    with pytest.raises(InputError, match=r"sqlite:///.* --query"):
        cells(Path(sqlite.url.removeprefix("sqlite:///")))


def test_an_answer_with_no_rows(sqlite):
    assert cells(sqlite, query="SELECT x FROM t WHERE x > 5") == {"x": ("double", [])}


def test_a_path_stays_a_path(tmp_path):
    (odd := tmp_path / "09:30@ward.csv").touch()
    assert parse_source(str(odd)) == odd and parse_source("a@b.csv") == Path("a@b.csv")
    assert isinstance(parse_source("sqlite:///a.db"), Database)


def test_the_extra_is_named(sqlite, monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    with pytest.raises(InputError, match=r"peersum\[databases\]"):
        cells(sqlite, query="SELECT 1")
