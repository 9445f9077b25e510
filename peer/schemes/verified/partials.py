"""A helper's signed partial decryptions with their proof, and how anyone checks them. No I/O."""

from typing import Annotated

import msgspec
from msgspec import Meta

from peer.crypto import proofs
from peer.crypto.proofs import Statement
from peer.net.signatures import Keyring, Place, Signed
from peer.schemes.payloads import Form, unpack
from peer.schemes.verified.findings import Decryption, Finding

LABEL = "partials"

_Residue = Annotated[bytes, Meta(min_length=1, max_length=2048)]  # modulo N², big-endian


class Partials(Form):
    """It holds its own key and ciphertexts, so it is true or false whoever passes it on."""

    key: tuple[_Residue, _Residue, _Residue]  # N, v and the helper's verification key
    ciphertexts: list[_Residue]
    partials: list[_Residue]
    proof: tuple[_Residue, Annotated[bytes, Meta(max_length=2**16)]]


def vouch(keyring: Keyring, place: Place, statement: Statement, share: int) -> Signed:
    challenge, response = proofs.prove(statement, share)
    content = Partials(
        (_write(statement.n), _write(statement.v), _write(statement.check)),
        list(map(_write, statement.ciphertexts)),
        list(map(_write, statement.partials)),
        (_write(challenge), _write(response)),
    )
    return keyring.sign(place, msgspec.msgpack.encode(content))


def examine(
    keyring: Keyring, place: Place, reply: Signed, bits: int, degree: int, count: int | None = None
) -> Statement:
    """Return what the reply proves, or raise Finding.

    Sizes come first, or a cheat could make the check take minutes. `count` is how many
    ciphertexts were asked about, which only the receiver knows.
    """
    said: Partials | None = unpack(reply.body, Partials)
    other_count = said is not None and count not in (None, len(said.ciphertexts))
    if other_count or not keyring.holds(place, reply.mark):
        raise unanswered(place)
    if said is not None:
        (n, v, check), ciphertexts, partials, (challenge, response) = (
            list(map(int.from_bytes, numbers))
            for numbers in (said.key, said.ciphertexts, said.partials, said.proof)
        )
        statement = Statement(n, v, check, ciphertexts, partials, keyring.context(place))
        longest = 2 * bits + 2 * degree * degree.bit_length() + 1024
        sized = n.bit_length() == bits and response.bit_length() <= longest
        if sized and proofs.holds(statement, challenge, response):
            return statement
    raise Finding(place.signer, "signed a partial decryption whose proof fails")


def unanswered(place: Place) -> Finding:
    """That the helper was asked something else is only the receiver's word."""
    deed = "sent no signed partial decryption of this round's sum"
    return Finding(place.signer, deed, place.receiver, evidence=Decryption(place.signer, Signed()))


def _write(number: int) -> bytes:
    return int(number).to_bytes(number.bit_length() + 7 >> 3 or 1)
