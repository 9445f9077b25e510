"""The schemes, by the names that users give."""

from peer.net.settings import SchemeName
from peer.schemes.base import Scheme, SchemeContext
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


def open_scheme(context: SchemeContext) -> Scheme:
    """With --verify, a scheme keeps its committees and contacts."""
    if not context.settings.verify:
        return SCHEMES[context.settings.scheme](context)
    return (VerifiedShamir if context.settings.scheme == "shamir" else VerifiedPaillier)(context)
