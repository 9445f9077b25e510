"""The readers, as a command calls them."""

from peer.jobs.file_options import PairOptions
from peer.readers import pair_files
from peer.readers.pairs import EDGES, Meaning

RATINGS = Meaning("user", "item", "rating", graph=False)


def read_pairs(path, graph, say=lambda _: None, **options):
    meaning = graph if isinstance(graph, Meaning) else EDGES if graph else RATINGS
    return pair_files.read_pairs(path, meaning, say, PairOptions(**options).how)


def rows(path, graph=False, **options):
    pairs = read_pairs(path, graph, **options)
    values = [None] * len(pairs.first) if pairs.value is None else pairs.value.tolist()
    found = zip(pairs.first, pairs.second, values, strict=True)
    return sorted((pairs.firsts[a], pairs.seconds[b], value) for a, b, value in found)
