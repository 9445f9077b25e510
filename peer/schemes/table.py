"""The schemes, by the names that users give."""

from peer.net.settings import SchemeName
from peer.schemes.base import Scheme
from peer.schemes.plain import Plain
from peer.schemes.shamir import Shamir

SCHEMES: dict[SchemeName, type[Scheme]] = {
    "shamir": Shamir,
    "none": Plain,
}
