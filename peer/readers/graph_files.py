"""What the files of SNAP, KONECT and NetworkX say of their own graphs."""

import functools
import re
from dataclasses import replace
from itertools import islice

from peer.errors import InputError
from peer.readers.decoding import Text
from peer.readers.options import Reading
from peer.readers.pairs import Pairs
from peer.readers.sheets import SAMPLE, Sheet

_UNDIRECTED = re.compile(r"#+\s*undirected\b", re.IGNORECASE)
# NetworkX ends each line with the edge's attributes, as a Python dict.
_EDGE_DATA = re.compile(rb"(?<=[ \t,;|])\{(?:'.*)?\}(?=[ \t]*\n)")
_ATTRIBUTE = re.compile(r"[{ ]'([^']*)': (?:np\.\w+\()?([^,)}]*)")
_NESTED = re.compile(r"(?<!^)\{[^{}]*\}")


def as_declared(pairs: Pairs, sheet: Sheet) -> Pairs:
    comments = sheet.opening_comments()
    konect = comments[0].text.split()[:2] if comments else []
    if konect == ["%", "bip"]:
        pairs.notes[0] += "; the graph is bipartite, so edges go both ways"
        if not set(pairs.firsts).isdisjoint(pairs.seconds):
            pairs.notes[0] += ", and its sides' ids begin with L and R"
            firsts, seconds = [f"L{i}" for i in pairs.firsts], [f"R{i}" for i in pairs.seconds]
            pairs = replace(pairs, firsts=firsts, seconds=seconds)
        return pairs.both_ways(always=True)
    if konect == ["%", "sym"] or any(_UNDIRECTED.match(line.text) for line in comments):
        pairs.notes[0] += "; the graph is undirected, so edges go both ways"
        # KONECT lists an edge once, so two rows are two edges. SNAP often lists both directions.
        return pairs.both_ways(always=konect == ["%", "sym"])
    return pairs


def without_edge_data(text: Text, how: Reading) -> Reading:
    """Put each edge's weight in place of its attributes. It is 1 if they have none, as in NetworkX.

    A third field that was given by name is an attribute. This returns how to read what is left.
    """
    first = next(text.lines(), None)
    if first is None or not _EDGE_DATA.search(first.text.encode() + b"\n"):
        return how
    given = how.fields or ()
    key = given[2] if len(given) > 2 and given[2] != "3" else "weight"
    keys: dict[str, bool] = {}  # whether each holds numbers

    @functools.lru_cache(maxsize=4096)
    def weight(data: bytes) -> bytes:
        attributes = dict(_ATTRIBUTE.findall(_NESTED.sub("0", data.decode())))
        keys.update({name: bool(re.match(r"-?[0-9]", cell)) for name, cell in attributes.items()})
        return str(attributes.get(key, "1")).encode()

    text.blocks = [_EDGE_DATA.sub(lambda found: weight(found[0]), block) for block in text.blocks]
    numeric = list(islice(filter(keys.get, keys), SAMPLE))
    if key not in keys and (len(given) > 2 or (numeric and not given)):
        others = f", only {', '.join(numeric[:10])}" if numeric else ""
        option = how.fields_option
        advice = f"Give {option} 1,2 for no weights, or {option} 1,2,NAME" if option else "Add it"
        raise InputError(
            f"{text.origin.path}: no edge has the attribute {key!r}{others}. {advice}."
        )
    return replace(how, fields=(*given[:2], "3")) if len(given) > 2 else how
