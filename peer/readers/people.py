"""Headings of columns that tell people apart."""

import re

from peer.readers.column_roles import names_an_id

_WHOSE = (
    "patient|pat|pt|person|subject|participant|respondent|customer|client|user|account|member"
    "|employee|student|record|national|nhs|family"
)
# Only before "name": a first code is a diagnosis, and full code an order to resuscitate.
_WHICH_NAME = "first|last|full|given|middle|sur|fore|nick"
_IDENTIFYING = re.compile(
    rf"(({_WHOSE})s?)?(id|name|identifier)s?|({_WHICH_NAME})names?"
    rf"|({_WHOSE})(no|nr|num|number|code|key)"
    r"|sid|ssn|mrn|iban|uuid|e?mail(address)?|(tele)?phone(number)?|(street|home)?address"
)


def identifies(heading: str) -> bool:
    """Counts cannot tell: a few people with many rows each look like any other category."""
    letters = re.sub(r"[\W_]", "", heading).lower()
    return names_an_id(heading) or bool(_IDENTIFYING.fullmatch(letters))
