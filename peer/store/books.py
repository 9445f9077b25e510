"""A member's books for one table: the design columns of all that was ever released about it."""

import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.npy_threads import despite_threads
from peer.store import storage
from peer.store.pages import Entry, Page
from peer.store.row_numbers import Marks, RowNumbers


class Books:
    def __init__(self, folder: Path, table: str) -> None:
        self.path = folder / "books" / table
        self._numbers_file = self.path / "rows.npz"
        self._numbers = RowNumbers()

    def follow(
        self,
        digest: str,
        table: Callable[[], tuple[Mapping[str, Marks], Indices]],
        *,
        store: bool = True,
    ) -> None:
        """Take up that version of the table. `table` gives its marks and people, if it is new."""
        latest = None
        if self._numbers_file.exists():
            with _opened(self._numbers_file) as stored:
                latest, self._numbers = str(stored("digest")), _read_numbers(stored)
        elif self.entries():
            raise _damaged(self._numbers_file)
        if digest != latest:
            self._numbers = self._numbers.following(*table())
        if digest != latest and store:
            self._write(self._numbers_file, {"digest": digest, **_number_arrays(self._numbers)})

    @property
    def numbers(self) -> Indices:
        """The lasting number of each row in the version that it follows."""
        return self._numbers.present

    def count_people(self, numbers: Indices) -> int:
        return len(np.unique(self._numbers.people[numbers]))

    @property
    def has_people(self) -> bool:
        """Whether some person has ever had several rows."""
        return bool((self._numbers.people != np.arange(len(self._numbers.people))).any())

    def entries(self) -> list[Entry]:
        found = []
        for file in sorted(self.path.glob("*.*.npz")):
            with _opened(file) as stored:
                found.append(Entry.model_validate_json(stored("entry").tobytes()))
        return sorted(found, key=Entry.order)

    def pages(self, entry: Entry, wanted: Sequence[int]) -> list[Page]:
        with _opened(self._file(entry)) as stored:
            counted, version = stored("counted").tolist(), int(stored("version"))
            return [
                Page(entry.shapes[k], stored(f"rows {k}"), stored(f"x {k}"), counted[k], version)
                for k in wanted
            ]

    def enter(self, entry: Entry, pages: Sequence[Page]) -> None:
        arrays: dict[str, Any] = {
            "entry": np.frombuffer(entry.model_dump_json().encode(), np.uint8),
            "counted": [page.counted for page in pages],
            "version": len(self._numbers.changes),
        }
        for k, page in enumerate(pages):
            whole = page.shape.kind not in ("model", "groups")
            arrays[f"rows {k}"] = self._numbers_of(page)
            arrays[f"x {k}"] = page.x.astype(np.uint8) if whole else page.x
        self._write(self._file(entry), arrays)

    def _numbers_of(self, page: Page) -> Indices:
        return self.numbers[page.rows] if page.version is None else page.rows

    def people_of(self, columns: Sequence[str], page: Page) -> tuple[Indices, Floats]:
        """A change to a person's value in those columns is one more unknown, as a person is."""
        numbers, people = self._numbers_of(page), self._numbers.people
        found, rows, first = [people[numbers]], [np.asarray(page.x, np.float64)], len(people)
        for changes in self._numbers.changes[: page.version]:
            if each := [changes[name] for name in columns if name in changes]:
                changed = np.unique(np.concatenate(each))
                those, among = np.unique(people[changed]), np.isin(numbers, changed)
                found.append(first + np.searchsorted(those, people[numbers[among]]))
                rows.append(rows[0][among])
                first += len(those)
        return (np.concatenate(found), np.vstack(rows)) if rows[1:] else (found[0], rows[0])

    def _file(self, entry: Entry) -> Path:
        return self.path / f"{entry.study}.{entry.place}.npz"

    def _write(self, file: Path, arrays: Mapping[str, Any]) -> None:
        for folder in (self.path.parent, self.path):
            storage.make_folder(folder, within_ours=True)
        content: dict[str, Any] = {"format": storage.FORMAT, **arrays}
        storage.write(file, lambda opened: np.savez(opened, **content), secret=True)


def _number_arrays(numbers: RowNumbers) -> dict[str, Any]:
    names = [*numbers.marks]
    changes = [
        (version, names.index(name), row)
        for version, changed in enumerate(numbers.changes)
        for name, rows in changed.items()
        for row in rows.tolist()
    ]
    return {
        "names": names,
        "marks": np.array([*numbers.marks.values()], np.uint32),
        "people": numbers.people,
        "present": numbers.present,
        "versions": len(numbers.changes),
        "changes": np.array(changes, np.int64).reshape(-1, 3),
    }


def _read_numbers(stored: Callable[[str], Any]) -> RowNumbers:
    names, listed = stored("names").tolist(), stored("changes")
    changes: list[dict[str, Indices]] = [{} for _ in range(int(stored("versions")))]
    for version, column in np.unique(listed[:, :2], axis=0).tolist():
        changes[version][names[column]] = listed[(listed[:, :2] == (version, column)).all(1), 2]
    marks = dict(zip(names, stored("marks"), strict=True))
    return RowNumbers(marks, stored("people"), stored("present"), changes)


@contextmanager
def _opened(file: Path) -> Iterator[Callable[[str], Any]]:
    try:
        with storage.opened(file) as opened, np.load(opened) as archive:

            def stored(name: str) -> Any:
                return despite_threads(lambda: archive[name])

            storage.check_format(file, stored("format").item())
            yield stored
    except (ValueError, LookupError, OSError, EOFError, zipfile.BadZipFile):
        raise _damaged(file) from None


def _damaged(file: Path) -> InputError:
    return InputError(
        f"{file} is damaged or missing. Restore it from a backup. If you remove its folder "
        "instead, new answers are no longer held against the earlier ones for this site's people.",
        public="its books are damaged. Its own log says where.",
    )
