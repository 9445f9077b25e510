"""What operators paste: invitations, addresses and pinned rosters. Each must round-trip."""

import tempfile
from pathlib import Path
from unittest import mock

from peer.errors import InputError
from peer.net.address import Address
from peer.net.identity import Invitation
from peer.store.roster import read_pins, write_pins

_KEY = "0123456789abcdef" * 4
WORDS = ["peersum1:", _KEY, "dealer", "format = ", "[analysts]\n", "xn--", "::", "%", "[[", "]]"]
WORDS += ["\u3002", "\u00ad", "\u0661", "\u2028", "ß", "true", "1.0", "0xff", "{a="]


def seeds():
    addresses = ["127.0.0.1:7400", "[::1]:0", "[fe80::1%eth0]:65535", "bücher.example:1"]
    texts = [Invitation(holder, _KEY, _KEY).reveal() for holder in ("1", "dealer", "@ann")]
    texts += [Invitation("2", _KEY, _KEY, its).reveal() for its in addresses]
    roster = f'format = 1\n1 = "{_KEY}"\ndealer = "{_KEY.upper()}"\n[analysts]\nann = "{_KEY}"\n'
    rosters = [roster.encode(its) for its in ("utf-8", "utf-8-sig", "utf-16")]
    rosters += [b"format = " + its for its in (b"0xff", b"[[1]]", b"{a={a=1}}")]
    kinds = [map(str.encode, texts), map(str.encode, addresses), rosters]
    return [bytes([k]) + its for k, kind in enumerate(kinds) for its in kind]


def _again(parse, *written):
    try:
        return parse(*written)
    except InputError as error:
        raise AssertionError("it cannot read what it wrote") from error


def _invitation(data):
    # As Python decodes a command's arguments.
    found = Invitation.parse(data.decode(errors="surrogateescape"), "--invitation")
    assert _again(Invitation.parse, found.reveal(), "it") == found
    assert found.reveal().isprintable()


def _address(data):
    found = Address.parse(data.decode(errors="surrogateescape"))
    assert _again(Address.parse, str(found)) == found
    assert str(found).isprintable() and 0 <= found.port < 2**16
    assert not found.is_wildcard or found.host[0] in "0:"


def _roster(data):
    with tempfile.TemporaryDirectory() as folder, mock.patch("os.fsync", int):  # for speed
        (path := Path(folder, "roster.toml")).write_bytes(data)
        write_pins(path, found := read_pins(path), "code")
        assert _again(read_pins, path) == found


def check(data):
    try:
        (_invitation, _address, _roster)[sum(data[:1]) % 3](data[1:])
    except InputError as error:
        assert str(error).isprintable()
