"""Rules for names, checked on the syntax tree."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Functions that replace an attribute, which a string among their first two arguments names.
PATCHERS = {"setattr", "delattr", "patch", "object"}
# These belong to Python and trio, in which we can make no seam.
FOREIGN = ("random.", "trio.")


def offences(find, *folders):
    files = sorted(file for folder in folders for file in (ROOT / folder).rglob("*.py"))
    assert files
    return [
        f"{file.relative_to(ROOT)}:{node.lineno}: {name}"
        for file in files
        for node in ast.walk(ast.parse(file.read_text()))
        for name in find(node)
    ]


def found_in(text, find):
    return [name for node in ast.walk(ast.parse(text)) for name in find(node)]


def private_patches(node):
    """The private names that it replaces, by a call or by assigning to another object's."""
    path = ""
    if isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load):
        path = re.sub(r"^(self|cls)\.\w+$", "", ast.unparse(node))
    elif isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in PATCHERS:
        texts = [isinstance(word, ast.Constant | ast.JoinedStr) for word in node.args[:1]]
        words = node.args[: 1 if any(texts) else 2]
        path = ".".join(re.sub(r"^f?['\"]|['\"]$", "", ast.unparse(word)) for word in words)
    private = re.search(r"(^|\.)_(?!_\w+__\b)\w", path.partition(".")[2])
    return [path] if private and not path.startswith(FOREIGN) else []


def vague_names(node):
    """`its` says whose a thing is, and not what it is."""
    names = [getattr(node, field, None) for field in ("id", "arg", "name", "asname")]
    return [name for name in names if isinstance(name, str) and re.match(r"its(_|$)", name)]


def test_no_test_patches_a_private_name():
    assert not (found := offences(private_patches, "tests")), "\n".join(found)


def test_nothing_is_called_its():
    folders = ("peer", "bootstrap", "keydealer", "tests", "deploy", "docs", ".ci")
    assert not (found := offences(vague_names, *folders)), "\n".join(found)


@pytest.mark.parametrize(
    ("text", "caught"),
    [
        ('monkeypatch.setattr(masks, "_SHORT", 0)', True),
        ('patch.setattr("peer.methods.rows._disguise", None)', True),
        ('patch.setattr(f"peer.jobs.{module}._NOISE", 0)', True),
        ('patch.setattr(network.service._registry, "roster", None)', True),
        ('patch(Link, "_seal", at_once)', True),
        ('mock.patch.object(Link, "_seal")', True),
        ("module._CHUNK, other = 1, 2", True),
        ("self.link._closed = True", True),
        ("self._closed = True", False),
        ('patch.setattr(masks, "SHORT", masks._LONG)', False),
        ('patch.setattr("peer.masks.SHORT", "_short")', False),
        ('patch.setattr(Link, "__init__", watched)', False),
        ('patch.setattr(random, "_urandom", draw)', False),
    ],
)
def test_a_private_patch_is_caught(text, caught):
    assert bool(found_in(text, private_patches)) == caught


def test_a_vague_name_is_caught():
    text = "def f(its_rows, bits): return [limits for its in itself]"
    assert found_in(text, vague_names) == ["its_rows", "its"]
