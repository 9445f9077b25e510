"""The books take a model's rows to weigh alike. A link, or a random intercept, can undo that."""

from functools import partial

from peer.arrays import Floats
from peer.stats.cohort import Cohort, Withheld
from peer.stats.disclosure.check import LIMIT
from peer.stats.disclosure.exposure import Book, Seen
from peer.stats.disclosure.own_rows import people_alone
from peer.stats.disclosure.pages import design_page


async def check_leverage(cohort: Cohort, influence: Floats, rows: int) -> None:
    """As in a book of one page, whose columns are those that the fit sums the response over."""
    page = design_page("fitted", "model", (), cohort.frame.rows, influence, rows)
    people_of = partial(people_alone(cohort.people), ())
    book = Book(cohort.committee, [page], LIMIT, people_of, cohort.people is not None)
    exposed, _ = await book.trial([Seen(page, 0)])
    if not await cohort.committee.is_zero(exposed):
        raise Withheld(
            "one person outweighs the rest in this fit, so it would show their outcome. Take "
            "logarithms of a skewed column, or leave extreme rows or tiny groups out with a filter."
        )
