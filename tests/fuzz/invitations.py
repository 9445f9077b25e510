"""Invitations with their tokens, addresses, pinned rosters and questions. Each must round-trip."""

import functools
import tempfile
from pathlib import Path

from peer.errors import InputError, RefusedError
from peer.net import envelopes
from peer.net.address import Address
from peer.net.identity import Invitation
from peer.net.question import Question, SignedQuestion
from peer.store.roster import read_pins, write_pins

_KEY = "0123456789abcdef" * 4
WORDS = ["peersum1:", _KEY, "dealer", "format = ", "[analysts]\n", "xn--", "::", "%", "[[", "]]"]
WORDS += ["\u3002", "\u00ad", "\u0661", "\u2028", "ß", "true", "1.0", "0xff", "{a=", "NaN", "1e999"]


@functools.cache
def seeds():
    addresses = ["127.0.0.1:7400", "[::1]:0", "[fe80::1%eth0]:65535", "bücher.example:1"]
    texts = [Invitation(holder, _KEY, _KEY).reveal() for holder in ("1", "dealer", "@ann")]
    texts += [Invitation("2", _KEY, _KEY, address).reveal() for address in addresses]
    roster = f'format = 1\n1 = "{_KEY}"\ndealer = "{_KEY.upper()}"\n[analysts]\nann = "{_KEY}"\n'
    rosters = [roster.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16")]
    rosters += [b"format = " + value for value in (b"0xff", b"[[1]]", b"{a={a=1}}")]
    question = Question(
        network=_KEY,
        job="j",
        analyst="ann",
        asked=1.5,
        members={1: _KEY},
        table="main",
        query={"a": [[1.5]]},
        settings={"own": 1},
        reply_key=_KEY,
    )
    questions = [
        question.model_dump_json(exclude_defaults=short).encode() for short in (True, False)
    ]
    kinds = [map(str.encode, texts), map(str.encode, addresses), rosters, questions]
    return [bytes([k]) + seed for k, kind in enumerate(kinds) for seed in kind]


def _again(parse, *written):
    try:
        return parse(*written)
    except InputError as error:
        raise AssertionError("it cannot read what it wrote") from error


def _invitation(data):
    # As Python decodes a command's arguments.
    found = Invitation.parse(data.decode(errors="surrogateescape"), "--invitation")
    assert _again(Invitation.parse, found.reveal(), "it") == found
    assert found.reveal().isprintable() and len(bytes.fromhex(found.token)) == 32


def _address(data):
    found = Address.parse(data.decode(errors="surrogateescape"))
    assert _again(Address.parse, str(found)) == found
    assert str(found).isprintable() and 0 <= found.port < 2**16
    assert not found.is_wildcard or found.host[0] in "0:"


def _roster(data):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "roster.toml")).write_bytes(data)
        write_pins(path, found := read_pins(path), "code")
        assert _again(read_pins, path) == found


def _question(data):
    text = data.decode(errors="ignore")  # msgpack lets no other through
    found = envelopes.read(SignedQuestion(text=text, key=_KEY, signature=2 * _KEY))
    again = Question.model_validate_json(found.model_dump_json())
    assert again.for_report() == found.for_report()


def check(data):
    try:
        (_invitation, _address, _roster, _question)[sum(data[:1]) % 4](data[1:])
    except (InputError, RefusedError) as error:
        assert str(error).isprintable()
