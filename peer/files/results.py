"""Results as CSV at full precision, or as .npy."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from peer.arrays import Floats
from peer.files import storage


@dataclass(frozen=True)
class Result:
    ids: Sequence[str]
    values: Floats  # a row for each id

    @classmethod
    def gather(cls, paths: Sequence[Path]) -> Self:
        """Join the result files of several peers."""
        rows = [
            row
            for path in paths
            for row in list(csv.reader(io.StringIO(storage.read(path).decode())))[1:]
        ]
        return cls([row[0] for row in rows], np.array([row[1:] for row in rows], np.float64))

    def to_csv(self) -> str:
        columns = self.values.shape[1]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["id", "value", *(f"value{k}" for k in range(2, columns + 1))])
        writer.writerows(
            [id_, *row] for id_, row in zip(self.ids, self.values.tolist(), strict=True)
        )
        return text.getvalue()

    def to_npy(self) -> bytes:
        data = io.BytesIO()
        np.save(data, self.values[:, 0] if self.values.shape[1] == 1 else self.values)
        return data.getvalue()
