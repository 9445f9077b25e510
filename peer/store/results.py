"""Results as CSV at full precision, or as .npy."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np

from peer.arrays import Floats
from peer.errors import JobError
from peer.store import storage

# An id that a spreadsheet would run as a formula is written after an apostrophe.
_FORMULA = re.compile(r"'*(?![-+][0-9.]+$)[-+=@\t\r]")
_UNQUOTE = re.compile(rf"^'(?={_FORMULA.pattern})")


_PREDICTIONS = ["user", "item", "prediction"]

Id: TypeAlias = str | tuple[str, ...]


@dataclass(frozen=True)
class Result:
    ids: Sequence[Id]
    values: Floats  # a row for each id
    predictions: bool = False  # whether each id is a user and an item

    @classmethod
    def gather(cls, paths: Sequence[Path], order: Sequence[Id] | None = None) -> Self:
        """Join the result files of several peers. An id that several have is listed once."""
        rows: dict[Id, list[str]] = {}
        for path in paths:
            header, *body = csv.reader(io.StringIO(storage.read(path).decode()))
            width = 2 if header == _PREDICTIONS else 1
            for row in body:
                parts = tuple(_UNQUOTE.sub("", part) for part in row[:width])
                rows[parts if width > 1 else parts[0]] = row[width:]
        if len({len(row) for row in rows.values()}) > 1:
            raise JobError("the peers' results have different numbers of columns. Make them agree.")
        ids = list(rows) if order is None else order
        values = np.array([rows[id_] for id_ in ids], np.float64)
        return cls(ids, values.reshape(len(ids), len(header) - width), predictions=width > 1)

    @property
    def header(self) -> list[str]:
        more = (f"value{k}" for k in range(2, self.values.shape[1] + 1))
        return _PREDICTIONS if self.predictions else ["id", "value", *more]

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self.header)
        writer.writerows(
            [*map(_as_text, [id_] if isinstance(id_, str) else id_), *row]
            for id_, row in zip(self.ids, self.values.tolist(), strict=True)
        )
        return text.getvalue()

    def to_file(self, path: Path) -> bytes:
        return self.to_npy() if path.suffix.lower() == ".npy" else self.to_csv().encode()

    def to_npy(self) -> bytes:
        data = io.BytesIO()
        np.save(data, self.values[:, 0] if self.values.shape[1] == 1 else self.values)
        return data.getvalue()


def _as_text(id_: str) -> str:
    return f"'{id_}" if _FORMULA.match(id_) else id_
