"""The schemes, by the names that users give."""

from peer.net.settings import SchemeName
from peer.schemes.base import Scheme
from peer.schemes.mask import Mask
from peer.schemes.paillier import Paillier
from peer.schemes.perturb import Perturb
from peer.schemes.plain import Plain
from peer.schemes.shamir import Shamir

SCHEMES: dict[SchemeName, type[Scheme]] = {
    "shamir": Shamir,
    "paillier": Paillier,
    "mask": Mask,
    "perturb": Perturb,
    "none": Plain,
}
