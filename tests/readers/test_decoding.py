"""From a file's bytes to its text."""

import gzip
import random

import pytest

from peer.errors import InputError
from peer.readers.decoding import read_text
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.options import PLAIN

WESTERN = ["café", "Zoë", "Größe", "São", "Ñandú", "Ærø", "€", "µg", "°C", "½", "Šárka", "œuf"]
WESTERN += ["“q”", "–", "±", "é", "à", "ÄÖÜ", "m²", "£5", "l’été", "Þýð", "7"]
OTHERS = ["м", "Москва", "東京", "Białystok", "😀", "Ã©", "a\x1b"]
UNICODE = ["utf-8", "utf-8-sig", *(f"utf-{n}{end}" for n in (16, 32) for end in ("", "-le", "-be"))]


@pytest.mark.parametrize("encoding", ["cp1252", *UNICODE])
def test_short_tables_in_every_encoding(file, encoding):
    rng, words = random.Random(0), WESTERN + OTHERS * (encoding != "cp1252")
    for _ in range(300):
        mark = rng.choice(",;\t ")
        rows = [
            f"{rng.choice(words)}{mark}{rng.randrange(999)}\n" for _ in range(rng.randint(1, 4))
        ]
        text = rng.choice(["", f"id{mark}x\n", "# coding: cp1252\n"]) + "".join(rows)
        assert read_text(file(text.encode(encoding))) == text


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_letters_that_come_late_or_span_blocks(file, monkeypatch, encoding, end):
    monkeypatch.setattr("peer.readers.decoding.BLOCK", 32)
    for shift in range(8):
        text = "a,1\n" * 20 + "x" * shift + "Größe,€\n" * 20
        assert read_text(file(text.replace("\n", end).encode(encoding))) == text


@pytest.mark.parametrize("letter", "é€😀")
def test_a_first_letter_that_is_cut_in_two(file, monkeypatch, letter):
    monkeypatch.setattr("peer.readers.decoding.BLOCK", 32)
    for text in ("a" * length + letter + ",1\n" for length in range(60, 65)):
        assert read_text(file(text.encode())) == text


@pytest.mark.parametrize("block", [4, 2**22])
@pytest.mark.parametrize(
    "content",
    [
        "a\nМосква\n".encode("cp1251"),
        "a\n東京\n".encode("shift_jis"),
        b"Zo\xeb,1\n" + "Białystok\n".encode(),
        b"Zo\xeb,1\n" + "€\n".encode(),
    ],
)
def test_another_encoding_or_a_mixture_is_refused(file, monkeypatch, block, content):
    monkeypatch.setattr("peer.readers.decoding.BLOCK", block)
    with pytest.raises(InputError, match=f"line {1 + content.startswith(b'a')}: .*as UTF-8"):
        read_text(file(content))


def test_its_numbers_are_read_all_the_same(file):
    columns = Columns.of(open_sheet(file("x,town\n1,Москва\n2,Тверь\n".encode("cp1251")), PLAIN))
    assert columns.sheet.read(columns.body, numbers=[0]).numbers.tolist() == [[1], [2]]
    with pytest.raises(InputError, match="line 2: its letters are in an unknown encoding"):
        columns.sheet.read(columns.body, categories=[1])


@pytest.mark.parametrize("content", [b"a,b\n1,\0\n", bytes(64), random.Random(0).randbytes(4096)])
def test_other_bytes_are_no_text(file, content):
    with pytest.raises(InputError, match="is not a text file"):
        read_text(file(content))


def test_a_name_does_not_say_how_a_file_is_packed(tmp_path):
    (tmp_path / "plain.gz").write_bytes(b"1\n")
    (tmp_path / "packed.xz").write_bytes(gzip.compress(b"1\n"))
    assert read_text(tmp_path / "plain.gz") == read_text(tmp_path / "packed.xz") == "1\n"


def test_a_huge_file_is_refused_unread(file, monkeypatch):
    monkeypatch.setattr("peer.memory.free", lambda: 2**33)
    with (path := file("")).open("wb") as sparse:
        sparse.truncate(20 * 2**30)
    with pytest.raises(InputError, match=r"holds 20\.0 GiB"):
        read_text(path)
