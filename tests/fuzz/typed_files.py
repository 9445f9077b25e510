"""A file of Stata, SPSS, SAS, R or Parquet. Each column is read or refused, with no crash."""

import contextlib
import datetime
import functools
import gzip
import tempfile
from pathlib import Path

import pandas as pd
import pyreadstat

from peer.errors import InputError
from peer.readers import labelled, parquet
from peer.readers.files import open_sheet
from peer.readers.options import PLAIN
from peer.readers.sheets import Body

# The readers would load these later, when imports are no longer instrumented.
_LOADED = labelled, parquet


@functools.cache
def seeds():
    frame = pd.DataFrame({"X": [1, None], "S": ["a", "bc"], "D": datetime.date(2021, 6, 15)})
    labels = {"variable_value_labels": {"X": {1: "one", 9: "nine"}}}
    writers = [
        ("dta", labels),
        ("dta", labels | {"version": 10}),
        ("sav", labels | {"missing_ranges": {"X": [9]}, "row_compress": True}),
        ("sav", {"compress": True}),
        ("por", {}),
        ("xport", {}),
        ("sas7bdat", {}),
    ]
    found = [
        frame.astype({"X": "category", "S": "category"}).to_parquet(compression=None),
        gzip.decompress((Path(__file__).parents[1] / "readers/rds/frame.rds").read_bytes()),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for form, options in writers:
            if write := getattr(pyreadstat, f"write_{form}", None):
                write(frame, path := f"{folder}/seed", **options)
                found.append(Path(path).read_bytes())
    return found


def check(data):
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        (path := Path(folder, "input")).write_bytes(data)
        sheet = open_sheet(path, PLAIN)
        for k in range((top := sheet.sample[0]).width if sheet.has_header else 0):
            with contextlib.suppress(InputError):
                rows, (column,) = sheet.cells(Body.like(top, header=True), [k])
                column.validate(full=True)
                assert len(rows) == len(column)
