"""A party's key, certificate and invitation, as they lie in its folder."""

import os
from pathlib import Path

from cryptography import x509

from peer.errors import InputError, ProtocolError
from peer.net.identity import (
    DAMAGED_CERTIFICATE,
    Credentials,
    Identity,
    Invitation,
    Validity,
    fingerprint,
)
from peer.net.question import Roster
from peer.readers.decoding import read_text
from peer.store import storage
from peer.store.roster import read_pins

INVITATION_VARIABLE = "PEERSUM_INVITATION"


def load_key(file: Path, otherwise: str) -> Identity:
    """`otherwise` is the way out for an owner who has no backup."""
    try:
        return Identity.from_pem(storage.read(file))
    except ValueError:
        raise InputError(
            f"{file} is not an Ed25519 private key. Restore it from a backup, or {otherwise}."
        ) from None


class KeyFolder:
    _if_key_is_lost = "remove it, and have the organiser revoke it and invite you again"

    def __init__(self, path: Path) -> None:
        self.path = path
        self.key_file = path / "key.pem"
        self.certificate_file = path / "certificate.pem"
        self.authority_file = path / "authority.pem"
        self.invitation_file = path / "invitation"
        self.options_file = path / "daemon.toml"
        self.roster_file = path / "roster.toml"

    def pins(self) -> Roster | None:
        return read_pins(self.roster_file)

    def remove_drafts(self) -> None:
        """Clear away what a crash left half written. Only the folder's daemon may call this."""
        within = ("results", "keys", "tables", "tables/approved", "books/*", "studies")
        for folder in (self.path, *(found for name in within for found in self.path.glob(name))):
            storage.remove_drafts(folder)

    def identity(self) -> Identity:
        """Load the key, making it first if there is none."""
        if not self.key_file.exists():
            storage.write(self.key_file, Identity().to_pem(), secret=True)
        return load_key(self.key_file, self._if_key_is_lost)

    def invitations(self) -> list[Invitation]:
        """Those in the environment, then the folder's."""
        given = [
            Invitation.parse(text, INVITATION_VARIABLE)
            for text in os.environ.get(INVITATION_VARIABLE, "").replace(",", " ").split()
        ]
        return [*given, stored] if (stored := self.stored_invitation()) else given

    def stored_invitation(self) -> Invitation | None:
        file = self.invitation_file
        return Invitation.parse(read_text(file), file) if file.exists() else None

    def invitation(self, holder: str) -> Invitation | None:
        given = self.invitations()
        found = next((invitation for invitation in given if invitation.holder == holder), None)
        if given and not found:
            raise InputError(
                f"the invitation for {self.path} was made out to {given[0].holder}, not {holder}. "
                "Check --id, or ask the organiser for the right one."
            )
        return found

    def save_invitation(self, invitation: Invitation, *, durable: bool = True) -> None:
        text = invitation.reveal() + "\n"
        storage.write(self.invitation_file, text, secret=True, durable=durable)

    def save_certificates(self, own: bytes, authority: bytes) -> None:
        storage.write(self.authority_file, authority)
        storage.write(self.certificate_file, own)

    def credentials(self) -> Credentials:
        return Credentials(self.key_file, self.certificate_file, storage.read(self.authority_file))

    def validity(self, party: str) -> Validity | None:
        """That of the stored certificate, if there is one for the key of `party`."""
        try:
            certificate = x509.load_pem_x509_certificate(self.certificate_file.read_bytes())
            ours = fingerprint(certificate.public_key()) == party
            return Validity.of(certificate) if ours else None
        except (OSError, ProtocolError, *DAMAGED_CERTIFICATE):
            return None

    def authority(self) -> str | None:
        """The fingerprint of the bootstrap that this party has enrolled with, if any."""
        if not (self.authority_file.exists() and self.certificate_file.exists()):
            return None
        try:
            certificate = x509.load_pem_x509_certificate(storage.read(self.authority_file))
            return fingerprint(certificate.public_key())
        except (ProtocolError, *DAMAGED_CERTIFICATE):
            return None
