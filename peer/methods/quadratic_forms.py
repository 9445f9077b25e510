"""uᵀV⁻¹u under seal, as in a Wald test or a score test. It opens nothing."""

from collections.abc import Sequence

import numpy as np

from peer.methods.sealed_solve import solve_roughly
from peer.sealed.array import Sealed
from peer.sealed.functions import rough_inverse_root

# With the diagonal at about 1, this is added to it. So V may be singular, where u has no part.
_RIDGE = 2.0**-40
_STEP = 2.0**-64


async def quadratic_forms(u: Sealed, v: Sealed, parts: Sequence[Sequence[int]]) -> Sealed:
    """One for each part of u, with its block of V. No eigenvalue of V may be negative."""
    lanes = u.committee.lanes
    scale = await rough_inverse_root(v.diagonal())
    u, v = await lanes.together(u * scale, v * scale)
    v = (await (v * scale[:, None])).assuming(2)
    u, v = await lanes.together(u.rounded(_STEP), v.rounded(_STEP))
    v = (v + v.T) / 2  # or rounding could give it complex eigenvalues, on which the solve diverges

    async def form(part: Sequence[int]) -> Sealed:
        side, trace = u[np.array(part)], 2.0 ** len(part).bit_length()
        block = (v[np.ix_(part, part)] + _RIDGE * np.eye(len(part))) / trace
        (solved,) = await solve_roughly(block, [side[:, None] / trace], _RIDGE / trace, _RIDGE)
        found: Sealed = await (side @ solved)
        return found

    forms: list[Sealed] = await lanes.together(*map(form, parts))
    return await forms[0].joined(*forms[1:]).rounded(_STEP)
