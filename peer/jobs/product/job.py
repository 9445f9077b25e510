"""How `product` is run, and what it discloses."""

from peer.jobs.lone_values import OPENINGS, WithholdingJob
from peer.jobs.openings import FLAGS, HELPERS, NEIGHBOURS, Opening, own_result
from peer.jobs.product.inputs import OwnPairs, ProductDescription, ProductInput
from peer.jobs.product.part import Products
from peer.net.settings import NO_VERIFIED_PRODUCTS, PRODUCTS_NEED, Settings


class Product(WithholdingJob):
    whole_input = ProductInput
    description = ProductDescription
    own_input = OwnPairs
    load = Products.load
    takes = frozenset()
    public_ids = needs_products = may_multiply = True

    def conflict(self, settings: Settings) -> str | None:
        if settings.verify:
            return NO_VERIFIED_PRODUCTS
        return None if settings.scheme == "shamir" else PRODUCTS_NEED

    def opens(self, settings: Settings) -> list[Opening]:
        return [
            *OPENINGS,
            FLAGS,
            Opening(
                "factors", NEIGHBOURS, "which of their values it uses, and first factors' weights"
            ),
            Opening("pairing", HELPERS, "which peers' values are paired in each of its sums"),
            own_result("its receivers' sums of products"),
        ]

    def audit_notes(self, settings: Settings) -> list[str]:
        return [
            "Products are not solved here. Where lone values are allowed, a receiver has from ab, "
            "bc and ac all three values up to their sign. A product of zero always shows that a "
            "factor is zero."
        ]

    def discloses_weights(self, settings: Settings) -> str:
        return (
            "A first factor's owner is given its weight, divided by a power of two. A receiver's "
            "helpers learn which peers' values are paired, and in which of its sums."
        )


JOB = Product()
