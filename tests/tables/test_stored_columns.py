"""A site's folder holds the columns that it offers, with their types, and no others."""

import numpy as np
import pandas as pd
import pytest

from peer.cli import data
from peer.cli.data import Offering
from peer.daemon.config import TableConfig, save_config
from peer.daemon.offering import examine
from peer.daemon.policy import TablePolicy
from peer.errors import InputError
from peer.jobs.file_options import FileOptions
from peer.local.plan import peer_folder
from peer.local.table_network import write_network
from peer.readers.options import PLAIN
from peer.store.peer_folder import PeerFolder
from tests.support.tables import consortium, patients, stored_cells

PEOPLE = patients(0).assign(name=[f"Person {k}" for k in range(24)], patient_id=range(7000, 7024))
PLAIN_COLUMNS = [*patients(0)]


@pytest.fixture
def home(tmp_path):
    (folder := PeerFolder(tmp_path / "peer")).path.mkdir()
    save_config(folder, TableConfig(id=1), durable=False)
    return folder


def add(home, table=PEOPLE, columns=None, **how):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    (file := home.path.parent / "table.csv").write_text(text)
    offering = Offering(columns)
    data.add.__wrapped__(
        name="main", table=file, folder=home.path, offering=offering, file=FileOptions(**how)
    )


def on_disk(home):
    """By pandas. Nothing else may lie beside it."""
    about, stored = sorted(home.tables.path.iterdir(), key=lambda file: file.suffix)
    assert about.name == "main.json" and not stored.stat().st_mode & 0o077
    return pd.read_parquet(stored)


def test_names_and_ids_are_left_out_in_one_line(home, capsys):
    add(home)
    assert [*on_disk(home)] == [*home.tables.get("main").columns] == PLAIN_COLUMNS
    (warning,) = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert "left out 'name' and 'patient_id'" in warning


def test_only_chosen_columns_are_stored_and_the_choice_holds(home):
    add(home)
    add(home, columns="ward,age")
    assert [*on_disk(home)] == ["ward", "age"]
    add(home, PEOPLE[3:])
    stored = on_disk(home)
    assert stored.astype({"ward": object}).to_numpy().tolist() == (
        PEOPLE[["ward", "age"]][3:].to_numpy().tolist()
    )


def test_the_policy_narrows_what_is_stored(home, capsys):
    save_config(home, TableConfig(id=1, policy=TablePolicy(columns=["age", "name"])), durable=False)
    add(home, columns="age,ward")
    assert [*on_disk(home)] == ["age"] and "left out 'ward'" in capsys.readouterr().err
    with pytest.raises(InputError, match="List some under `columns` in the policy"):
        add(home, columns="ward")


@pytest.mark.parametrize(
    ("table", "columns", "problem"),
    [
        (PEOPLE, "age,Patient_ID", "never offered, so drop 'Patient_ID' from --columns"),
        (PEOPLE[["name"]], None, "has no column that may be offered"),
        ("a;b\n1.100;2\n3;4\n", None, "For decimals give --decimal point"),
    ],
)
def test_a_table_that_is_refused_leaves_the_earlier_one(home, table, columns, problem):
    add(home)
    with pytest.raises(InputError, match=problem):
        add(home, table, columns)
    assert [*on_disk(home)] == PLAIN_COLUMNS


def test_a_split_network_holds_no_names(tmp_path):
    PEOPLE.to_parquet(file := tmp_path / "table")
    write_network(tmp_path / "net", [examine("main", file, (), PLAIN, print)] * 3)
    assert [*on_disk(peer_folder(tmp_path / "net", 2))] == PLAIN_COLUMNS


def test_cells_come_back_as_they_were_read(home):
    add(home, "a;b;c;d;e.f;a\u0302\n1,250;true;;007;x;-0\n;;;NA;e\u0301;2,5\n3;FALSE;;x;é;1e300\n")
    kinds = ["number", "boolean", "empty", "category", "category", "number"]
    assert [*home.tables.get("main").columns.values()] == kinds
    assert stored_cells(home) == {
        "a": [1.25, None, 3],
        "b": [1, None, 0],
        "c": [None] * 3,
        "d": ["007", None, "x"],
        "e.f": ["x", "é", "é"],
        "â": [0, 2.5, 1e300],
    }


def test_a_category_with_very_many_levels(home):
    notes = [f"note {k:040}" if k % 7 else None for k in range(40_000)]
    add(home, pd.DataFrame({"note": notes, "x": 1}))
    assert stored_cells(home)["note"] == notes


async def test_a_tables_warnings_reach_its_operator_and_not_the_analyst(tmp_path):
    rows = pd.DataFrame({"x": [1, 2, 3, 6]})
    async with consortium(tmp_path) as network:
        for peer in network.frames:
            network.add(peer, rows)
        network.allow(epsilon_budget=1)
        query = {"epsilon": 1, "bounds": {"x": (0, 10)}}
        result, report = await network.ask(query, job="describe")
    assert "is the sum of the rows" in network.own(7).record.file.read_text()
    assert "is the sum of the rows" not in repr((result, report)) and not report["cautions"]
    assert np.isfinite(result.values).all()
