"""Small tables through a draft or a dictionary."""

from peer.local.own_tables import OwnTables
from peer.readers.options import PLAIN
from peer.stats.dictionary.mappings import SiteMapping
from peer.store.dictionaries import read_dictionary
from peer.text import silent
from tests.support.tables import cells_of


def written(folder, *contents):
    files = [folder / f"{name}.csv" for name in "abcdefgh"[: len(contents)]]
    for file, content in zip(files, contents, strict=True):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return files


def column(*cells, heading="c"):
    """A table with that column, and one more so that no row is empty."""
    return f"{heading},x\n" + "".join(f"{cell},4\n" for cell in cells)


def typed(files, fields=None, mapping=None, say=silent, how=PLAIN, **schema):
    """Raises what a draft cannot settle. `mapping` is the last file's."""
    dictionary = fields and read_dictionary({"fields": fields, **schema})
    mappings = {len(files) - 1: SiteMapping.read(mapping)} if mapping else {}
    found = OwnTables(files, how, dictionary, mappings).typed(None, say)
    found.check_settled([*found.unsettled])
    return found


def cells(found, name="c"):
    return [cell for frame in found.frames for cell in cells_of(frame)[name]]
