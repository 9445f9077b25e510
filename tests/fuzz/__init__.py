"""Fuzzing of the parsers: `python -m tests.fuzz`. Only that command needs atheris.

A target is a module with `seeds()`, which lists inputs as bytes, and `check(data)`, which raises
on a finding. It may have `WORDS` for the fuzzer to insert, and a `mutate` of its own.
"""

import importlib
import sys
import warnings

TARGETS = (
    "frames",
    "messages",
    "readers",
    "typed_files",
    "dictionaries",
    "invitations",
    "formulas",
)


def load(name):
    return importlib.import_module(f"tests.fuzz.{name}")


def run(target, data):
    """Warnings are recorded, since a parser might catch one that was raised."""
    with warnings.catch_warnings(record=True) as leaked:
        warnings.simplefilter("always")
        before, sys.unraisablehook = sys.unraisablehook, leaked.append
        try:
            target.check(data)
        finally:
            sys.unraisablehook = before
    assert not leaked, f"a warning, or an ignored exception, leaked out: {leaked[0]}"


def mutate(target, data, random, mutate_bytes):
    """Now and then a piece is repeated. Coverage gives no reward on the way to a deep recursion,
    a number of 5,000 digits or a slow pattern."""
    if random.random() < 0.05:
        data = random.choice([data, random.choice(target.seeds())])
        at, size = random.randint(0, len(data)), random.choice([1, 1, 1, 2, 3, 8])
        return data[:at] + data[at : at + size] * random.choice([20, 600, 5000]) + data[at:]
    if hasattr(target, "mutate"):
        return target.mutate(data, random, mutate_bytes)
    return mutate_bytes(data)
