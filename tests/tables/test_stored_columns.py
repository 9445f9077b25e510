"""A site's folder holds the columns that it offers, with their types, and no others."""

import pandas as pd
import pytest
import structlog

from peer.cli.data import register
from peer.daemon.config import TableConfig, save_config
from peer.daemon.policy import TablePolicy
from peer.daemon.registering import examine, examine_for
from peer.errors import InputError
from peer.jobs.file_options import FileOptions
from peer.local.own_tables import OwnTables
from peer.local.plan import peer_folder
from peer.local.table_network import write_network
from peer.stats.dictionary.mappings import SiteMapping
from peer.store.dictionaries import read_dictionary
from peer.store.peer_folder import PeerFolder
from tests.support.tables import consortium, patients, schema_of, stored_cells

PEOPLE = patients(0).assign(name=[f"Person {k}" for k in range(24)], patient_id=range(7000, 7024))
FIELDS = [*schema_of(patients(0))["fields"], {"name": "patient_id"}]
STORED = [field["name"] for field in FIELDS]


@pytest.fixture
def home(tmp_path):
    (folder := PeerFolder(tmp_path / "peer")).path.mkdir()
    save_config(folder, TableConfig(id=1), durable=False)
    return folder


def add(home, table=PEOPLE, columns=None, fields=FIELDS, mapping=None):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    (file := home.path.parent / "table.csv").write_text(text)
    wanted, dictionary = columns.split(",") if columns else (), read_dictionary({"fields": fields})
    own = None if mapping is None else SiteMapping.read(mapping)
    found = examine_for(
        home, "main", file, dictionary, wanted, FileOptions().how, print, mapping=own
    )
    register(home, "main", found)


def on_disk(home):
    """By pandas. Nothing else may lie beside it."""
    about, stored = sorted(home.tables.path.iterdir(), key=lambda file: file.suffix)
    assert about.name == "main.json" and not stored.stat().st_mode & 0o077
    return pd.read_parquet(stored)


def test_only_the_dictionarys_columns_are_stored_and_ids_as_serial_numbers(home):
    add(home, PEOPLE[::-1])
    assert [*on_disk(home)] == [*home.tables.get("main").columns] == STORED
    assert on_disk(home).patient_id.tolist() == [*range(1, 25)]
    assert not any(b"Person" in file.read_bytes() for file in home.tables.path.iterdir())


def test_a_mapping_holds_for_new_rows_until_another_is_given(home):
    add(home, mapping={"columns": {"days": {"convert": "x / 24"}}})
    add(home, PEOPLE[3:])
    assert on_disk(home).days.tolist() == pytest.approx(PEOPLE.days[3:] / 24)
    add(home, mapping={})
    assert on_disk(home).days.tolist() == PEOPLE.days.tolist()


def test_a_sheet_that_is_named_now_outranks_the_mappings(home):
    with pd.ExcelWriter(book := home.path.parent / "book.xlsx") as writer:
        for rows in (9, 20):
            PEOPLE[:rows].to_excel(writer, sheet_name=f"of {rows}", index=False)
    dictionary = read_dictionary({"fields": FIELDS})
    for sheet, mapping in ((None, SiteMapping(sheet="of 9")), ("of 20", None), (None, None)):
        how = FileOptions(sheet=sheet).how
        register(
            home,
            "main",
            examine_for(home, "main", book, dictionary, (), how, print, mapping=mapping),
        )
        assert len(on_disk(home)) == (9 if mapping else 20)


def test_only_chosen_columns_are_stored_and_the_choice_holds(home):
    add(home)
    add(home, columns="ward,age")
    assert [*on_disk(home)] == ["ward", "age"]
    add(home, PEOPLE[3:])
    stored = on_disk(home)[["ward", "age"]]
    assert len(on_disk(home).columns) == 2
    assert stored.astype({"ward": object}).to_numpy().tolist() == (
        PEOPLE[["ward", "age"]][3:].to_numpy().tolist()
    )


def test_the_policy_narrows_what_is_stored(home, capsys):
    save_config(home, TableConfig(id=1, policy=TablePolicy(columns=["age", "name"])), durable=False)
    add(home, columns="age,ward")
    assert [*on_disk(home)] == ["age"] and "left out 'ward'" in capsys.readouterr().out
    with pytest.raises(InputError, match="List some under `columns` in the policy"):
        add(home, columns="ward")


@pytest.mark.parametrize(
    ("table", "columns", "problem"),
    [
        (PEOPLE, "age,name", "the dictionary has no column 'name'"),
        (PEOPLE.drop(columns="age"), None, "has no column 'age'. If one has another heading"),
        (PEOPLE.assign(ward="x"), None, "24 cells"),
        ("age;days\n1.100;2\n3;4\n", "age,days", "For decimals give --decimal point"),
    ],
)
def test_a_table_that_is_refused_leaves_the_earlier_one(home, table, columns, problem):
    add(home)
    with pytest.raises(InputError, match=problem):
        add(home, table, columns)
    assert [*on_disk(home)] == STORED


def test_a_split_network_holds_no_names(tmp_path):
    PEOPLE.to_parquet(file := tmp_path / "table")
    write_network(tmp_path / "net", OwnTables([file] * 3).for_network(print, shared=True))
    stored = on_disk(peer_folder(tmp_path / "net", 2))
    assert stored.name.tolist() == stored.patient_id.tolist() == [*range(1, 25)]


def test_cells_come_back_as_they_were_read(home):
    kinds = {"a": "number", "b": "boolean", "c": "number", "â": "number"}
    fields = [{"name": name, "type": kind} for name, kind in kinds.items()]
    levels = {"d": ["x", "007"], "e.f": ["é", "y", "x"]}
    fields += [{"name": name, "constraints": {"enum": own}} for name, own in levels.items()]
    text = "a;b;c;d;e.f;a\u0302\n1,250;true;;007;x;-0\n;;;NA;e\u0301;2,5\n3;FALSE;;x;é;1e300\n"
    add(home, text, fields=fields)
    assert stored_cells(home) == {
        "a": [1.25, None, 3],
        "b": [1, None, 0],
        "c": [None] * 3,
        "d": ["007", None, "x"],
        "e.f": ["x", "é", "é"],
        "â": [0, 2.5, 1e300],
    }


def test_a_category_with_very_many_levels(home):
    notes = [f"note {k % 2000:0900}" if k % 7 else None for k in range(4000)]
    frame = pd.DataFrame({"note": notes, "x": 1})
    add(home, frame, fields=schema_of(frame)["fields"])
    assert stored_cells(home)["note"] == notes


async def test_a_tables_warnings_reach_its_operator_alone(tmp_path):
    rows, said = pd.DataFrame({"x": [1, 2, 3, 7], "y": ["a", "a", "a", "secret"]}), []
    field = {"name": "y", "constraints": {"enum": ["a"]}, "other": True}
    rows.to_csv(file := tmp_path / "rows.csv", index=False)
    with structlog.testing.capture_logs() as logs:
        async with consortium(tmp_path) as network:
            network.publish({"fields": [{"name": "x", "type": "number"}, field]})
            dictionary = network.home.dictionaries.get("main")
            for peer in network.frames:
                table = examine(file, dictionary, (), FileOptions().how, said.append)
                network.own(peer).tables.add("main", table)
            network.allow(epsilon_budget=1)
            result, report = await network.ask({"epsilon": 1, "columns": ["y"]}, job="describe")
    assert "count as (other): 'secret'" in said[0] and ("y", "count[(other)]") in result.ids
    assert "secret" not in repr((result, report, logs)) and not report["cautions"]
