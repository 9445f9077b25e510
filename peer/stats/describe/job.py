"""What `describe` discloses, and how it is drawn."""

from itertools import groupby

from peer.jobs.charts import Chart
from peer.jobs.openings import PEERS, Opening, SealedResult
from peer.stats.describe.query import DescribeQuery
from peer.stats.job import BUCKETS, LEVELS, StatisticJob
from peer.store.results import Result, id_parts

_MOST_DRAWN = 120


class Describe(StatisticJob):
    """Counts, means, quantiles and histograms of the pooled rows."""

    query = DescribeQuery

    def own_openings(self) -> list[Opening]:
        return [
            LEVELS,
            BUCKETS,
            Opening("cells", PEERS, "which cells are empty, small or withheld"),
            Opening("counts", PEERS, "how many values each column of numbers has in each group"),
            Opening("quantiles", PEERS, "the two values that each quantile lies between"),
            Opening(
                "moments",
                PEERS,
                "for a histogram of a column whose quantiles are all withheld or equal, its means "
                "and deviations",
            ),
            SealedResult("result", PEERS, "the result. With --epsilon, only that and the terms"),
        ]

    def charts(self, result: Result) -> list[Chart]:
        ids, charts = [*map(id_parts, result.ids)], []
        cells = [k for k, id_ in enumerate(ids) if id_[-1].startswith("count[")]
        columns = [*dict.fromkeys(id_[-2] for id_ in ids)]
        cells.sort(key=lambda k: columns.index(ids[k][-2]))
        for (*group, column), run in groupby(cells, lambda k: ids[k][:-1]):
            value, *ends = result.values[rows := [*run]].T
            labels = [ids[k][-1].removeprefix("count[")[:-1] for k in rows]
            title = ": ".join([column, *group])
            charts.append(Chart(title, labels, value, (ends[0], ends[1]) if ends else None))
        return charts[:_MOST_DRAWN]


JOB = Describe()
