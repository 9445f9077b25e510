"""The schemes, by the names that users give."""

from peer.net.settings import SchemeName
from peer.schemes.base import Scheme, Seat
from peer.schemes.mask import Mask
from peer.schemes.paillier import Paillier
from peer.schemes.perturb import Perturb
from peer.schemes.plain import Plain
from peer.schemes.shamir import Shamir
from peer.schemes.verified.paillier import VerifiedPaillier
from peer.schemes.verified.shamir import VerifiedShamir

SCHEMES: dict[SchemeName, type[Scheme]] = {
    "shamir": Shamir,
    "paillier": Paillier,
    "mask": Mask,
    "perturb": Perturb,
    "none": Plain,
}


def open_scheme(seat: Seat) -> Scheme:
    """With --verify, a scheme keeps its committees and contacts."""
    if not seat.settings.verify:
        return SCHEMES[seat.settings.scheme](seat)
    return (VerifiedShamir if seat.settings.scheme == "shamir" else VerifiedPaillier)(seat)
