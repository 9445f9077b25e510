"""The books take a model's rows to weigh alike. A link, or a random intercept, can undo that."""

from peer.arrays import Floats, Indices
from peer.stats.cohort import Cohort, Withheld
from peer.stats.disclosure.check import LIMIT
from peer.stats.disclosure.exposure import Book, Seen
from peer.stats.disclosure.pages import design_page
from peer.store.pages import Page


async def check_leverage(cohort: Cohort, influence: Floats, rows: int) -> None:
    """As in a book of one page, whose columns are those that the fit sums the response over."""

    def people_of(page: Page) -> tuple[Indices, Floats]:
        return page.rows if cohort.people is None else cohort.people[page.rows], page.x

    page = design_page("fitted", "model", (), cohort.frame.rows, influence, rows)
    book = Book(cohort.committee, [page], LIMIT, people_of, cohort.people is not None)
    exposed, _ = await book.trial([Seen(page, 0)])
    if not await cohort.committee.is_zero(exposed):
        raise Withheld(
            "one person outweighs the rest in this fit, so it would show their outcome. Take "
            "logarithms of a skewed column, or leave extreme rows or tiny groups out with a filter."
        )
