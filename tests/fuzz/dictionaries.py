"""A dictionary, a mapping and a table, parted by lines of ---. With no dictionary, a draft."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from peer.errors import InputError
from peer.local.own_tables import OwnTables
from peer.stats.dictionary import publishing
from peer.stats.dictionary.mappings import SiteMapping
from peer.store.dictionaries import read_dictionary
from peer.text import silent

_SCHEMA = b"""{"fields": [{"name": "a", "type": "integer", "constraints": {"minimum": 0}},
{"name": "b", "constraints": {"enum": ["x", "y"]}, "other": true}, {"name": "e"},
{"name": "c", "type": "datetime", "format": "%d/%m/%Y"}, {"name": "d", "type": "boolean"}],
"missingValues": ["", "-9"], "person": "e"}"""
_MAPPING = b'time_zone = "UTC"\n[columns]\na.convert = "floor(x / 2)"\nb.levels = {1 = "x"}'
_TABLE = b"a;b;c;d;e\n" + b"1;x;24/06/2021;yes;Ann\n20;1;1 Jul 2021 9:30 PM;no;Bo\n" * 5
WORDS = ["NA", "Total", "9999-12-31", "0001-01-01", "+02:00", "1e308", "042", "$", "12:00"]


def seeds():
    ways = [(_SCHEMA, _MAPPING), (_SCHEMA, b""), (b"", _MAPPING), (b"", b"")]
    return [b"\n---\n".join([*way, _TABLE]) for way in ways]


def check(data):
    schema, mapping, table = [*data.split(b"\n---\n", 2), b"", b""][:3]
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        files = [Path(folder, name) for name in ("d.json", "m.toml", "t.csv")]
        for file, content in zip(files, (schema, mapping, table), strict=True):
            file.write_bytes(content)
        dictionary = read_dictionary(files[0]) if schema else None
        own = OwnTables(files[2:], dictionary=dictionary, mappings={0: SiteMapping.read(files[1])})
        found = own.typed(None, silent)
        for name, values in found.frames[0].columns.items():
            typed, values = found.dictionary.types[name], values[~np.isnan(values)]
            high = len(typed.levels) - 1 if typed.levels else typed.high
            assert np.isfinite(values).all() and ((typed.low <= values) & (values <= high)).all()
        if dictionary is None:
            _check_published(own, publishing.publishable(found, silent))


def _check_published(own, dictionary):
    drafted = dictionary.model_copy(update={"drafted": True})
    try:
        OwnTables(own.sources, dictionary=drafted, mappings=own.mappings).typed(None, silent)
    except InputError as error:
        raise AssertionError(f"a table does not fit its own draft: {error}") from None
