"""The jobs and analyses, by the names that users give. Everything else finds them here."""

from pkgutil import resolve_name

from peer.errors import InputError
from peer.jobs.base import GraphJob, Job
from peer.jobs.custom.job import JOB as CUSTOM
from peer.jobs.lstsq.options import LeastSquaresOptions, is_sealed
from peer.jobs.lstsq.query import LeastSquaresQuery
from peer.jobs.openings import AGREEMENT, BOOTSTRAP, PEERS, TOPOLOGY, Opening, of_question
from peer.jobs.queries import Query
from peer.net.question import STUDY, Question
from peer.net.settings import Settings
from peer.stats.analysis import Analysis
from peer.stats.flow import Flow
from peer.stats.least_squares import LeastSquares

_PACKAGES = ("solve", "lstsq", "sum", "product", "trust", "recommend", "beliefs")
_ANALYSES = {
    "describe": "describe.description:Describe",
    "glm": "glm.regression:Glm",
    "cox": "survival.cox:Cox",
    "survival": "survival.survival:Survival",
    "pca": "pca:Pca",
    "cluster": "cluster.clustering:Cluster",
}


class AnalysisJob(Job):
    """What the settings, the policy and the reports need to know of any analysis."""

    query: type[Analysis]
    takes = frozenset[str]()

    def __init__(self, analysis: type[Analysis]) -> None:
        self.query = analysis

    def opens(self, settings: Settings) -> list[Opening]:
        return [
            Opening(
                "terms",
                PEERS,
                "each peer's guards, the outline of its books, and whether its times have a zone",
            ),
            Opening(
                "guards",
                PEERS,
                "which groups are large enough, and whether all sites fill in each column",
            ),
            Opening("verdicts", PEERS, "whether each analysis is exact, rough or held"),
            Opening("weights", PEERS, "the total of each blur"),
            Opening("scales", PEERS, "each column's largest value, rounded up to a power of 16"),
            *self.query.opens,
            # Sealed numbers grow by 21 bits at a time, as their bounds require.
            Opening(
                "widths",
                BOOTSTRAP,
                "from the traffic, the pooled counts and scales to a factor of a million",
            ),
            Opening("held", BOOTSTRAP, "how many analyses are held, and from the traffic, which"),
            Opening("failure", BOOTSTRAP, "if it is refused or fails, why, and for which columns"),
        ]

    def opened(self, settings: Settings) -> list[Opening]:
        return [TOPOLOGY, AGREEMENT, *self.opens(settings)]

    def conflict(self, settings: Settings) -> str | None:
        if settings.scheme != "shamir" or settings.verify:
            return f"{settings.job} runs only sealed, which takes --scheme shamir and no --verify"
        return None

    def takes_neighbour_sums(self, settings: Settings) -> bool:
        return False

    def discloses_weights(self, settings: Settings) -> str:
        return "Rows stay with their peers, and no one is sent any one peer's sums."

    def committee_reads(self) -> str:
        return self.query.committee_reads


_GRAPH_JOBS: dict[str, GraphJob] = {n: resolve_name(f"peer.jobs.{n}.job:JOB") for n in _PACKAGES}
# By the word after `peer split` or `bootstrap init`.
GRAPH_JOBS = _GRAPH_JOBS | {"custom": CUSTOM}
ANALYSES = {name: AnalysisJob(resolve_name(f"peer.stats.{at}")) for name, at in _ANALYSES.items()}
JOBS: dict[str, Job] = {**_GRAPH_JOBS, **ANALYSES}
# What a study may list.
STUDY_JOBS: dict[str, type[Analysis]] = {n: job.query for n, job in ANALYSES.items()} | {
    "lstsq": LeastSquares
}
COMMANDS: dict[str, Job] = JOBS | {"custom": CUSTOM}


_STUDY = AnalysisJob(Flow)  # what any study has, beside its own analyses


def job_named(name: str) -> Job:
    """Any other name is a user's."""
    return _STUDY if name == STUDY else JOBS.get(name, CUSTOM)


def graph_job_named(name: str) -> GraphJob:
    return _GRAPH_JOBS.get(name, CUSTOM)


def check_own_name(name: str) -> None:
    if job_named(name) is not CUSTOM:
        raise InputError(f"{name} is one of peersum's own jobs. Give your function another name.")


def analysis_for(query: Query, settings: Settings) -> Analysis | None:
    """What answers a question. None for a job on the members' links, such as a user's own."""
    if isinstance(query, LeastSquaresQuery) and is_sealed(settings):
        return LeastSquares(
            target=query.target,
            columns=query.columns,
            intercept=query.intercept,
            ridge=LeastSquaresOptions.of(settings).ridge or 0.0,
            drop_missing=query.drop_missing,
            digits=query.digits,
        )
    return query if isinstance(query, Analysis) else None


def opened_by(settings: Settings, question: Question | None) -> list[Opening]:
    if question is None:
        return job_named(settings.job).opened(settings)
    found: dict[Opening, None] = {}
    for planned in question.planned.values():
        job, noisy = job_named(planned.job), planned.query.get("epsilon") is not None
        if job.query is LeastSquaresQuery and is_sealed(settings):
            job = AnalysisJob(LeastSquares)
        found |= dict.fromkeys(of_question(job.opened(settings), share=question.share, noisy=noisy))
    return [*found]
