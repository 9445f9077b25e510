"""Signing a question, and encrypting its answer so that the bootstrap can only pass it on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgpack
import numpy as np

from peer.arrays import Floats
from peer.crypto.streams import EpochKey
from peer.errors import JobError, RefusedError
from peer.net.identity import Identity, is_signed_by, signer_of, statement
from peer.net.messages import Answer
from peer.net.question import Question, SignedQuestion

# Epochs count from 1, so a key that is signed for this one serves only an answer.
_REPLY_EPOCH = 0
_LEAST_BOX = 4096


class Reply(NamedTuple):
    ids: Sequence[str | tuple[str, ...]]
    values: Floats
    cautions: list[str]
    headings: Sequence[str] = ()
    summary: Mapping[str, Any] | None = None
    draft: bytes | None = None  # in place of all but the cautions, for the analyst to finish


def sign(question: Question, identity: Identity) -> SignedQuestion:
    text = question.model_dump_json()
    signature = identity.sign(statement("question", text))
    return SignedQuestion(text=text, key=identity.public.hex(), signature=signature.hex())


def read(signed: SignedQuestion) -> Question:
    """What it says, whoever signed it."""
    try:
        return Question.model_validate_json(signed.text)
    except ValueError:
        raise RefusedError("the question cannot be read. Use one release everywhere.") from None


def is_shared(signed: SignedQuestion | None) -> bool:
    """Whether the peers get the result. With no question there is no one else to get it."""
    return signed is None or read(signed).share


def signer(signed: SignedQuestion) -> str:
    """The fingerprint of the key that signed it."""
    signature, key = bytes.fromhex(signed.signature), bytes.fromhex(signed.key)
    if party := signer_of(statement("question", signed.text), signature, key):
        return party
    raise RefusedError(
        f"the question in the name of {read(signed).analyst} is forged, or was altered: "
        "its signature does not fit."
    )


def reply_key(job: str) -> EpochKey:
    return EpochKey(job, _REPLY_EPOCH)


def close(reply: Reply, signed: SignedQuestion, identity: Identity) -> Answer:
    """It is padded, or its length would tell of the cautions."""
    question = read(signed)
    key, values = reply_key(question.job), reply.values.astype("<f8").tobytes()
    content: bytes = msgpack.packb([signed.digest, reply.ids, values, *reply[2:]])
    padded = content.ljust(max(1 << len(content).bit_length(), _LEAST_BOX), b"\0")
    try:
        seal = key.seal(bytes.fromhex(question.reply_key), sending=True)
    except ValueError:
        raise RefusedError("the question's key for the answer is no key.") from None
    sender = identity.contact("nowhere:0", question.job, _REPLY_EPOCH, key.public)
    return Answer(sender=sender, box=seal.close(padded))


def open_(answer: Answer, peer: int, signed: SignedQuestion, key: EpochKey) -> Reply:
    question = read(signed)
    try:
        if is_signed_by(answer.sender, question.members[peer], question.job, _REPLY_EPOCH):
            unpacker = msgpack.Unpacker(max_buffer_size=len(answer.box))
            unpacker.feed(key.seal(answer.sender.epoch_key, sending=False).open(answer.box))
            digest, ids, values, cautions, headings, summary, draft = unpacker.unpack()
            if digest == signed.digest:
                table = np.frombuffer(values, "<f8").reshape(len(ids), -1 if ids else 0)
                ids = [id_ if isinstance(id_, str) else tuple(map(str, id_)) for id_ in ids]
                texts = [*map(str, cautions)], [*map(str, headings)]
                return Reply(ids, table, *texts, dict(summary or {}), draft)
    except (ValueError, TypeError, RuntimeError, msgpack.UnpackException):
        pass
    raise JobError(
        f"what came back is not peer {peer}'s answer to this question. The bootstrap may have "
        "altered it: tell the operators."
    )
