"""Tables of format 1 open as format 2."""

import hashlib
import io
import json
import shutil
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from peer.daemon.registering import examine_for
from peer.errors import InputError
from peer.readers.options import PLAIN
from peer.store import storage
from peer.store.dictionaries import read_dictionary
from peer.store.migrations.copied_tables import migrate_tables
from peer.store.peer_folder import PeerFolder
from tests.support.tables import stored_cells

RELEASED = Path(__file__).parent / "format-1/tables/peer-1"


def numbers(*names):
    return {"fields": [{"name": name, "type": "number"} for name in names]}


class Crash(Exception):
    pass


@pytest.fixture
def home(tmp_path):
    return PeerFolder(shutil.copytree(RELEASED, tmp_path / "peer"))


def files(home):
    return {file.name: file.read_bytes() for file in home.tables.path.iterdir()}


def migrate(home, kept=None):
    kept = {} if kept is None else kept
    migrate_tables(home, lambda file: kept.setdefault(file.name, file.read_bytes()))
    return kept


def as_released(home, content, columns, rows=2, **more):
    """A second table, `old`."""
    digest = hashlib.sha256(content).hexdigest()
    (home.tables.path / f"old.{digest[:16]}").write_bytes(content)
    about = json.loads((RELEASED / "tables/main.json").read_text())
    about |= {"digest": digest, "rows": rows, "columns": columns, **more}
    (home.tables.path / "old.json").write_text(json.dumps(about))


def test_a_released_table_keeps_its_values_and_is_migrated_once(home):
    before = files(home)
    with pytest.raises(storage.Damaged):
        home.tables.get("main")
    assert migrate(home) == before
    expected = pd.read_csv(io.BytesIO(before["main.59be1a6bb8c4632b"]))
    assert stored_cells(home, "main", numbers(*expected)) == expected.to_dict("list")
    table, after = home.tables.get("main"), files(home)
    assert (table.source, table.added, table.rows) == ("1.csv", "2026-12-24T11:50:24Z", 2)
    assert {*after} == {"main.json", home.tables.file("main", table).name}
    assert not migrate(home) and files(home) == after


def test_only_offered_columns_stay_with_their_cells_and_choices(home):
    content = b"name;hiv;cost;code;flag;none\nAnn;1;1.100;7;true;\nBob;0;2,5;NA;;\n"
    kinds = {"name": "category", "Cost": "number", "code": "category", "flag": "boolean"}
    choices = {"chosen": True, "listed": False, "warnings": ["a doubt"]}
    as_released(home, content, kinds | {"none": "empty"}, decimal="comma", **choices)
    migrate(home)
    table = home.tables.get("old")
    assert table.columns == dict.fromkeys(["Cost", "code", "flag", "none"], "unchecked")
    assert (table.chosen, table.listed) == (True, False)
    expected = {"Cost": [1100, 2.5], "code": ["7", None], "flag": [1, None], "none": [None] * 2}
    fields = [{"name": "code", "constraints": {"enum": ["7"]}}, {"name": "flag", "type": "boolean"}]
    schema = {"fields": [*numbers("Cost", "none")["fields"], *fields]}
    assert stored_cells(home, "old", schema) == expected
    assert [*pd.read_parquet(home.tables.file("old", table))] == [*expected]
    assert not any(b"Ann" in data for data in files(home).values())


def test_a_workbook_keeps_its_sheet(home):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        for sheet, values in (("first", [1, 2]), ("second", [3, 4])):
            pd.DataFrame({"x": values}).to_excel(writer, sheet_name=sheet, index=False)
    as_released(home, book.getvalue(), {"x": "number"}, sheet="second")
    migrate(home)
    assert stored_cells(home, "old", numbers("x")) == {"x": [3, 4]}


def test_cells_keep_their_spelling_for_the_dictionary_to_read(home):
    content = b"ICD,seen,ward_id\n250.1,24/06/2021,1\n250.10,01/07/2021,2\n"
    as_released(home, content, {"ICD": "number", "seen": "category", "ward_id": "number"})
    migrate(home)
    fields = [
        {"name": "icd", "constraints": {"enum": ["250.1", "250.10"]}},
        {"name": "seen", "type": "date"},
        {"name": "ward_id", "type": "integer", "constraints": {"enum": [1, 2]}},
    ]
    days = [pd.Timestamp(day).timestamp() for day in ("2021-06-24", "2021-07-01")]
    expected = {"icd": ["250.1", "250.10"], "seen": days, "ward_id": ["1", "2"]}
    assert stored_cells(home, "old", {"fields": fields}) == expected


def test_columns_that_could_not_all_be_read_together(home):
    content = "a\tb\tc\tward\n1,250\t1.5\t2,5\tЮжный\n3\t4\t5\tx\n".encode("cp1251")
    as_released(home, content, dict.fromkeys("abc", "number") | {"ward": "category"})
    migrate(home)
    assert stored_cells(home, "old", numbers("b")) == {"b": [1.5, 4]}
    assert stored_cells(home, "old", numbers("c", "a")) == {"a": [1.25, 3], "c": [2.5, 5]}


def test_a_row_of_totals_is_not_answered_with(home):
    as_released(home, b"x\n1\n2\n3\n4\n5\n15\n", {"x": "number"}, rows=6)
    migrate(home)
    with pytest.raises(InputError, match="row 6: this is the sum of the rows above"):
        stored_cells(home, "old", numbers("x"))


def test_a_choice_of_names_alone_does_not_become_a_choice_of_all(home):
    as_released(home, b"name,x\nAnn,2\nBob,4\n", {"name": "category"}, chosen=True)
    migrate(home)
    assert not home.tables.get("old").columns
    with pytest.raises(InputError, match="Give --columns"):
        examine_for(home, "old", Path("t.csv"), read_dictionary(numbers("x")), (), PLAIN, print)


@pytest.mark.parametrize("damage", [b"x,y\n1,2\n3,4\n", None])
@pytest.mark.parametrize("name", ["main.json", "main.59be1a6bb8c4632b"])
def test_a_damaged_table_stays_as_it_is(home, name, damage):
    as_released(home, b"x\n1\n2\n", {"x": "number"})
    file = home.tables.path / name
    file.write_bytes(damage) if damage else file.unlink()
    before = {name: data for name, data in files(home).items() if name.startswith("main")}
    assert not migrate(home).keys() & before.keys() and before.items() <= files(home).items()
    said = []
    assert [*home.tables.all(said.append)] == ["old"]
    assert ("`peer data remove main`" in "".join(said)) == ("main.json" in before)


def test_a_crash_at_any_step(tmp_path, home, monkeypatch):
    before = migrate(home)
    for step in count():
        again = PeerFolder(shutil.copytree(RELEASED, tmp_path / str(step)))
        steps, kept = count(), {}

        def crashing(change, steps=steps, step=step):
            def maybe(*arguments, **options):
                if next(steps) == step:
                    raise Crash
                return change(*arguments, **options)

            return maybe

        with monkeypatch.context() as patch:
            for method in ("replace", "unlink", "read_bytes"):
                patch.setattr(Path, method, crashing(getattr(Path, method)))
            try:
                migrate(again, kept)
                break
            except Crash:
                pass
        again.remove_drafts()
        assert migrate(again, kept) == before and files(again) == files(home)
    assert step >= 5
