"""Headings of columns that tell people apart."""

import re

_WHOSE = (
    "patient|pat|pt|person|subject|participant|respondent|customer|client|user|account|member"
    "|employee|student|record|national|nhs|first|last|full|given|family|middle|sur|fore|nick"
)
_IDENTIFYING = re.compile(
    rf"({_WHOSE})?s?(id|name|identifier)s?|({_WHOSE})(no|nr|num|number|code|key)"
    r"|ssn|mrn|iban|uuid|e?mail(address)?|(tele)?phone(number)?|(street|home)?address"
)


def identifies(heading: str) -> bool:
    """Counts cannot tell: a few people with many rows each look like any other category."""
    return bool(_IDENTIFYING.fullmatch(re.sub(r"[\W_]", "", heading).lower()))
