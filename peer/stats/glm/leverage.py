"""The books take a model's rows to weigh alike. Under some links, the fit lets one outweigh all."""

import math

import numpy as np

from peer.arrays import Floats
from peer.sealed.array import FAINT, Sealed
from peer.sealed.spans import SNUG
from peer.stats.cohort import Cohort, Withheld
from peer.stats.disclosure.check import LIMIT
from peer.stats.disclosure.own_rows import OwnBook
from peer.stats.glm.likelihoods import Likelihood


async def check_leverage(cohort: Cohort, model: Likelihood, eta: Floats, inverse: Sealed) -> None:
    """As for a book, each site seals only the rows that could pass the limit."""
    committee, (x, weights, _) = cohort.committee, model.linearised(eta)
    book, width = OwnBook([(np.arange(len(x)), x * np.sqrt(weights)[:, None])]), x.shape[1]
    own = book.most_exposed(book.root(), np.full(width, FAINT), math.ceil(width / LIMIT))
    bound = 2 * math.sqrt(model.heaviest * model.design.rows)
    rows = await committee.rows(await committee.stack(len(own)), own, bound, FAINT)
    leverages = (await (await (rows @ inverse) * rows)).sum(axis=1).assuming(2)
    if not await committee.is_zero((await (await leverages.rounded(2.0**-16, SNUG) > LIMIT)).sum()):
        raise Withheld(
            "one person's row outweighs the rest in this fit, so it would show their outcome. Take "
            "logarithms of a skewed column, or leave extreme rows out with a filter."
        )
