"""`peer.lstsq`, `peer.trust` and `peer.recommend`: what `peer run` does, with data frames."""

import csv
import io
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias

from peer.api import data_frames
from peer.api.data_frames import Names, Table, names_of
from peer.api.threads import run_in_thread
from peer.audit import disclosure
from peer.errors import InputError
from peer.job_settings import make_settings
from peer.jobs.inputs import WholeInput
from peer.jobs.lstsq.inputs import LeastSquaresInput
from peer.jobs.recommend.inputs import RecommendInput
from peer.jobs.trust.inputs import TrustInput
from peer.local.plan import Plan
from peer.local.running import run_plan

if TYPE_CHECKING:
    import pandas as pd

Peers: TypeAlias = int | Literal["all"] | None


def lstsq(
    table: Table,
    target: str,
    columns: Names | None = None,
    *,
    intercept: bool = False,
    drop_missing: bool = False,
    peers: Peers = None,
    processes: int | None = None,
    **settings: object,
) -> "pd.DataFrame":
    """The coefficients of a linear regression, with the rows shared among peers on this machine."""
    if not isinstance(target, str):
        raise InputError("the target is the name of one of the table's columns.")
    with data_frames.as_files({"table": table}) as (file,):
        source = LeastSquaresInput(
            file, None, target, intercept, _joined(columns), drop_missing=drop_missing
        )
        return _run("lstsq", source, peers, processes, settings)


def trust(
    edges: Table,
    *,
    fields: Names | None = None,
    pretrusted: Names | None = None,
    undirected: bool = False,
    peers: Peers = None,
    processes: int | None = None,
    **settings: object,
) -> "pd.DataFrame":
    """Each account's EigenTrust score, from rows of a rater, a rated account and any rating."""
    with data_frames.as_files({"edges": edges}) as (file,):
        source = TrustInput(
            file, _joined(pretrusted), fields=_joined(fields), undirected=undirected
        )
        return _run("trust", source, peers, processes, settings)


def recommend(
    ratings: Table,
    *,
    top: int | None = None,
    predict: "Table | None" = None,
    fields: Names | None = None,
    predict_fields: Names | None = None,
    peers: Peers = None,
    processes: int | None = None,
    **settings: object,
) -> "pd.DataFrame":
    """Predicted ratings: of each user's `top` unrated items, or of the pairs in `predict`."""
    if top is not None and not (isinstance(top, int) and top > 0):
        raise InputError("top should be a whole number above 0.")
    tables = {"ratings": ratings} | ({} if predict is None else {"predict": predict})
    with data_frames.as_files(tables) as (file, *asked):
        source = RecommendInput(
            file,
            top=top,
            predict=next(iter(asked), None),
            fields=_joined(fields),
            predict_fields=_joined(predict_fields),
        )
        return _run("recommend", source, peers, processes, settings)


def _run(
    job: str, source: WholeInput, peers: Peers, processes: int | None, options: Mapping[str, object]
) -> "pd.DataFrame":
    settings, said = make_settings({**options, "job": job}), list[str]()
    problem = source.read(partial(data_frames.keep_warnings, said))
    plan = Plan.make(problem, settings, None if peers is None else str(peers), processes).checked()
    result, report = run_in_thread(lambda: run_plan(plan, lambda _: None))
    data_frames.warn([*said, *disclosure.warnings(plan.job, settings)], report)
    return data_frames.as_frame(result, report)


def _joined(names: Names | None) -> str | None:
    """As on the command line."""
    if names is None:
        return None
    csv.writer(text := io.StringIO()).writerow(names_of(names))
    return text.getvalue().rstrip("\r\n")
