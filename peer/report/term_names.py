"""A model's terms, from statsmodels' spelling to a reader's."""

import re

_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
# A level may hold any sign, so it runs to the bracket that ends its factor.
_LEVEL = re.compile(r"\[(?:T\.)?(.*?)\](?=:|\Z)", re.DOTALL)
_COLUMN = re.compile(r"""Q\((['"])(.*)\1\)|`(.*)`""", re.DOTALL)


def readable(term: str) -> str:
    """`C(stage)[T.2]:age` is "stage: 2 × age". What is not spelt as a term stays as it is."""
    factors, rest = [], term
    while rest:
        end = _first_outside_brackets(rest, "[:")
        name, rest = _column(rest[:end]), rest[end:]
        if level := _LEVEL.match(rest):
            name, rest = f"{name}: {level[1]}", rest[level.end() :]
        if not end or "[T." in name or rest.startswith(("[", ": ")):
            return term
        factors.append(name)
        rest = rest[1:]
    return " × ".join(factors)


def _column(factor: str) -> str:
    if factor.startswith("C(") and factor.endswith(")"):
        factor = factor[2:-1][: _first_outside_brackets(factor[2:-1], ",")]
    quoted = _COLUMN.fullmatch(factor)
    return (quoted[2] or quoted[3] or factor) if quoted else factor


def _first_outside_brackets(text: str, signs: str) -> int:
    depth = 0
    for k, character in enumerate(_QUOTED.sub(lambda found: "_" * len(found[0]), text)):
        if character in signs and not depth:
            return k
        depth += (character == "(") - (character == ")")
    return len(text)
