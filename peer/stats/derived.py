"""`--derive`: columns that each site works out from its own, row by row."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping

from peer.jobs.queries import public_error
from peer.net.dictionary import SITE, Types, has_controls
from peer.stats.expressions.parsing import columns_of, parse
from peer.stats.expressions.typed import check
from peer.store.frames import Frame

MOST_DERIVED = 100


@contextlib.contextmanager
def faults_of(option: str) -> Iterator[None]:
    """An expression's faults are worded to follow its option."""
    try:
        yield
    except ValueError as error:
        raise public_error(f"{option} {error}.") from None


def as_definitions(given: object) -> object:
    """From the flag's 'NAME = EXPRESSION', given any number of times."""
    texts = [given] if isinstance(given, str) else given
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
        return given
    found = {}
    for name, sign, text in (text.partition("=") for text in texts):
        if not sign or text.startswith("=") or name.endswith(("<", ">", "!")):
            raise ValueError("should be a name, = and an expression, as in 'young = age < 45'")
        if (name := name.strip().strip("`")) in found:
            raise ValueError(f"gives {name[:40]!r} twice. Drop one")
        found[name] = text.strip()
    return found


def checked_definitions(definitions: dict[str, str]) -> dict[str, str]:
    for name, text in definitions.items():
        if not name or name == SITE or has_controls(name):
            raise ValueError(f"cannot call a column {name[:40]!r}. Give it another name")
        try:
            parse(text)
        except ValueError as error:
            raise ValueError(f"{name[:40]} {error}") from None
    return definitions


def sources(definitions: Mapping[str, str], names: Iterable[str]) -> list[str]:
    """The table's own columns behind those, and behind every definition."""
    found, defined = list[str](), set[str]()
    for name, text in definitions.items():
        found += [column for column in columns_of(parse(text)) if column not in defined]
        defined.add(name)
    return [*dict.fromkeys([*(name for name in names if name not in defined), *found])]


def needed(definitions: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """The definitions that those columns rest on."""
    wanted = {*names}
    for name, text in reversed([*definitions.items()]):
        if name in wanted:
            wanted.update(columns_of(parse(text)))
    return {name: text for name, text in definitions.items() if name in wanted}


def with_derived_types(definitions: Mapping[str, str], given: Types) -> Types:
    """Each may use those before it."""
    types = dict(given)
    for name, text in definitions.items():
        with faults_of(f"--derive {name[:40]}"):
            if name in types:
                raise ValueError("has the name of one of the table's columns. Give it another")
            types[name] = check(parse(text), types).type
    return types


def with_derived(definitions: Mapping[str, str], frame: Frame) -> Frame:
    for name, text in definitions.items():
        typed = check(parse(text), frame.types)
        frame = frame.with_column(name, typed.type, typed.values(frame))
    return frame
