import json
import struct

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peer.errors import InputError, JobError, ProtocolError, RefusedError
from peer.net import envelopes, frames
from peer.net.address import Address
from peer.net.identity import Identity, is_signed_by
from peer.net.mesh import Mesh
from peer.net.messages import Heartbeat, Refused
from peer.net.question import SignedQuestion
from peer.net.round_messages import Batch

CONTRIBUTION = {"kind": "contribution", "job": "j", "epoch": 1, "step": 0, "masked": b""}


def decode(data):
    decoder = frames.Decoder(1000)
    decoder.feed(data)
    return decoder.next()


def frame(content, version=3):
    body = msgpack.packb(content)
    return struct.pack(">IH", len(body), version) + body


def test_a_frame_is_length_version_msgpack():
    assert frames.encode(Heartbeat()) == frame(
        {"kind": "heartbeat", "wants_reply": False, "standstill": None}
    )
    assert decode(frame(CONTRIBUTION)).step == 0
    batch = Batch([(0, "S3", 1, 2, b"x")])
    assert frames.encode(batch) == frame({"kind": "batch", "parcels": batch.parcels})


@pytest.mark.parametrize("size", [2**16 - 1, 2**16, 2**16 + 1])
@pytest.mark.parametrize("earlier", [[], [(7, "S5", 3, 4, b"x" * 70_000)]])
def test_a_long_payload_has_the_same_form(size, earlier):
    batch = Batch([*earlier, (300, "S3", 1, 2, b"\xc6" * size)])
    assert frames.encode(batch) == frame({"kind": "batch", "parcels": batch.parcels})


def test_a_frame_over_the_limit_is_not_sent(monkeypatch):
    monkeypatch.setattr(frames, "FRAME_LIMIT", 2**20)
    with pytest.raises(JobError, match="over the limit"):
        frames.encode(Batch([(0, "S3", 1, 2, bytes(2**20))]))


@given(st.integers(1, 60))
def test_frames_survive_any_cutting(size):
    messages = [Batch(parcels=[(0, "S3", 1, 2, b"\0\xff")]), Heartbeat(), Refused(reason="no")]
    data = b"".join(map(frames.encode, messages))
    decoder, found = frames.Decoder(1000), []
    for at in range(0, len(data), size):
        decoder.feed(data[at : at + size])
        found += iter(decoder.next, None)
    assert found == messages


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (struct.pack(">IH", 1001, 3), "over the limit"),
        (frame({"kind": "heartbeat"}, version=1), "upgrade"),
        (struct.pack(">IH", 1, 3) + b"\xc1", "not msgpack"),
        (frame({"kind": "secret-42"}), "no known kind"),
        (frame({"kind": "hello", "job": "../secret-42", "epoch": 1}), "hello.job"),
        (frame({"kind": "batch", "parcels": [["secret-42"]]}), "batch of the wrong form"),
        (frame({"kind": "batch", "parcels": [], "secret-42": 1}), "wrong form"),
        (frame(CONTRIBUTION | {"residual": float("nan")}), "wrong form"),
        (frame(CONTRIBUTION | {"residual": float("inf")}), "wrong form"),
        (frame(CONTRIBUTION | {"step": -1}), "wrong form"),
    ],
)
def test_bad_frames_are_refused_without_being_quoted(data, message):
    with pytest.raises(ProtocolError, match=message) as caught:
        decode(data)
    assert "secret-42" not in str(caught.value)


@given(st.binary(min_size=1, max_size=40).filter(lambda body: b"kind" not in body))
def test_noise_is_only_ever_a_protocol_error(body):
    with pytest.raises(ProtocolError):
        decode(struct.pack(">IH", len(body), 3) + body)


def test_another_partys_text_cannot_steer_a_terminal():
    assert decode(frame({"kind": "refused", "reason": "a\x1b[2J\né"})).reason == "a\\x1b[2J\\né"


@pytest.mark.parametrize(
    ("party", "parcel", "message"),
    [
        ("c", (0, "x", 2, 1, b""), "does not host"),
        ("c", (0, "x", 3, 1, b""), "not its contact"),
        ("b", (99, "x", 2, 1, b""), "peer 2 is out of step with peer 1: .* another round"),
        ("b", (0, "x", 2, 1, b""), "twice"),
    ],
)
def test_a_sender_is_taken_from_the_link(party, parcel, message):
    mesh = Mesh({1: {2}}, {1: "a", 2: "b", 3: "c"}, None)
    mesh.deliver("b", Batch(parcels=[(0, "x", 2, 1, b"")]))
    with pytest.raises(ProtocolError, match=message):
        mesh.deliver(party, Batch(parcels=[parcel]))


def test_exchanges_in_lanes_cannot_pile_up_for_ever():
    mesh = Mesh({1: {2}}, {1: "a", 2: "b"}, None)
    mesh.deliver("b", Batch(parcels=[((0, k), "x", 2, 1, b"") for k in range(4000)]))
    with pytest.raises(ProtocolError, match="another round"):
        mesh.deliver("b", Batch(parcels=[((1, k), "x", 2, 1, b"") for k in range(200)]))


def test_an_epoch_key_is_bound_to_its_owner_and_epoch():
    owner = Identity()
    contact = owner.contact("a:1", "job", 1, bytes(32))
    assert is_signed_by(contact, owner.fingerprint, "job", 1)
    assert not is_signed_by(contact, owner.fingerprint, "job", 2)
    assert not is_signed_by(contact, Identity().fingerprint, "job", 1)
    swapped = contact.model_copy(update={"epoch_key": bytes(range(32))})
    assert not is_signed_by(swapped, owner.fingerprint, "job", 1)


@pytest.mark.parametrize("text", ["lab.example.org:7401", "127.0.0.1:0", "[::1]:65535"])
def test_addresses(text):
    assert str(Address.parse(text)) == text


@pytest.mark.parametrize(
    "text", ["", "host", ":80", "host:", "a:65536", "::1:80", "a b:1", "a..b:1", "[[a]]:1", "[a:1"]
)
def test_bad_addresses(text):
    with pytest.raises(InputError, match="host:port"):
        Address.parse(text)


SUBMIT = {"kind": "submit", "token": "t", "job": "j"}


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize(
    "content",
    [
        {"kind": "hello", "job": "j", "epoch": "9" * 30},
        {"kind": "finished", "report": {"a": [1, "9" * 30]}},
        {"kind": "offer", "tables": {"main": {"\u0344" * 600: "number"}}},
        {"kind": "join", "peers": [1], "address": "[[a]]:1", "process": "p"},
        SUBMIT | {"settings": {"own": nested(300)}},
        SUBMIT | {"settings": {"own": b"\xff"}},
        SUBMIT | {"settings": {"own": {"a": msgpack.ExtType(1, b"")}}},
    ],
)
def test_what_could_not_be_stored_or_passed_on_is_refused(content):
    with pytest.raises(ProtocolError, match="bad message"):
        frames.parse(msgpack.packb(content))


def test_a_text_that_grows_too_long_is_cut():
    message = frames.parse(msgpack.packb({"kind": "refused", "reason": "\0" * 6000}))
    assert frames.parse(frames.pack(message)).reason == "\\x00" * 5000
    assert len(Refused(reason=f"peer 3: {message.reason}").reason) == 20_000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"kind": "join", "peers": [None] * 5000}, "join.peers.0 should"),
        ({"kind": "finished", "report": {"a": {"b": [b""] * 5000}}}, "finished.report.a"),
        ({"kind": "welcome"} | {f"k{k}": 1 for k in range(5000)}, "with 5,000 faults"),
    ],
)
def test_a_frames_faults_are_not_all_listed(content, message):
    with pytest.raises(ProtocolError, match=message):
        frames.parse(msgpack.packb(content))


@pytest.mark.filterwarnings("error")
def test_a_kind_that_is_a_deep_list_is_not_written_out():
    with pytest.raises(ProtocolError, match="no known kind"):
        frames.parse(b"\x81\xa4kind" + b"\x91" * 1000 + b"\x01")


@pytest.mark.parametrize("part", ["query", "settings"])
def test_a_question_holds_only_finite_numbers(part):
    key = "a" * 64
    asked = {"network": key, "job": "j", "analyst": "ann", "asked": 1, "members": {1: key}}
    asked |= {"table": "main", "query": {}, "settings": {}, "reply_key": key}

    def read(number):
        text = json.dumps(asked | {part: {"own": [number]}})
        return envelopes.read(SignedQuestion(text=text, key=key, signature=2 * key))

    assert read(0.5).for_report()[part]["own"] == [0.5]
    for number in (float("nan"), float("inf")):
        with pytest.raises(RefusedError, match="cannot be read"):
            read(number)
