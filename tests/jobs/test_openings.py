"""What each job really opens, on real links, held against what it declares."""

import numpy as np
import pytest

from peer.catalogue import COMMANDS, AnalysisJob, job_named
from peer.daemon.peer_node import PeerNode
from peer.job_settings import make_settings
from peer.jobs.beliefs.inputs import BeliefsInput
from peer.jobs.custom.inputs import CustomInput
from peer.jobs.openings import ANALYST, EVERYONE, NEIGHBOURS, OWNER, PEERS
from peer.local.plan import Plan
from peer.net.messages import Done, Finished
from peer.net.round_messages import Batch, Contribution, Posts
from peer.stats import analysis
from peer.stats.drafts import open_drafts
from peer.stats.least_squares import LeastSquares
from tests.jobs.recommend.test_recommend import plan_of
from tests.support import statistics
from tests.support.filtering import save_rows
from tests.support.leaks import lift_the_veil, opened_totals
from tests.support.networks import Wiretap, loopback, plan_for, product_plan, sum_plan, table_plan
from tests.support.problems import RATINGS, SYMMETRIC, VALUES, WEIGHTS, R, Y, trust_plan
from tests.support.reference import grid
from tests.support.tables import FIT, consortium
from tests.support.views import Views

# For each place in the code: the opening that it makes, and the most numbers that that has here.
TOTALS = {
    "column_norms": ({"norms"}, 4),
    "Rounds._verdict": ({"residuals"}, 1),
    "Steps._add_up": ({"inner_products"}, 14),
    "PipelinedSteps._overlap": ({"inner_products"}, 8),
    "_measure": ({"residuals", "inner_products"}, 2),
    "_judge": ({"inner_products"}, 2),
    "Arnoldi.extend": ({"hessenberg"}, 19),
    "Arnoldi.close": ({"hessenberg"}, 9),
    "Steps.curvature": ({"inner_products"}, 2),
    "survey": ({"survey", "norms"}, 12),
    "colour": ({"colouring"}, 2),
    "conclude": ({"flags"}, 3),
    "_anywhere": ({"flags"}, 1),
    "Sums.run": ({"flags", "blanks"}, 3),
    "Products.run": ({"flags", "blanks"}, 3),
    "CustomPart.run": ({"flags"}, 2),
    "agree": ({"digests"}, 194),
    "Node.global_sum": ({"totals"}, 1),
    "Accounts._by_neighbour_sums": ({"pretrusted", "dangling"}, 1),
    "safe_coupling": ({"degrees", "coupling"}, 1),
    "_centre": ({"mean", "ratings"}, 2),
    "fit_bell_koren": ({"squares"}, 1),
    "_Regressions._size": ({"residuals"}, 1),
    "_fit_gain": ({"gain_totals"}, 2),
    "Users.run": ({"rmse", "tested", "flags"}, 3),
    "_count_rows": ({"rows"}, 2),
}
NOTES = {
    "confirm": "neighbourhood",
    "catalogue": "neighbourhood",
    "form": "neighbourhood",
    "edges": "weights",
    "weights": "weights",
    "columns": "columns",
    "places": "columns",
    "colour": "colour",
    "factors": "factors",
    "consent": "consent",
}
# By call and place: the openings, and their audience.
HOLDER = "an item's holder"
GROWTH = ("_move", "_maximise", "CoxFit._point", "CoxFit._step")
LOOKUPS = ("at_any_peer in Cox._errors", "at_any_peer in score_squares", "_squares_of_runs")
LOOKUPS += ("score_squares.<locals>.residuals",)
OTHERS = {
    ("tell", "fit_exact_baselines"): ({"modelled", "baselines"}, PEERS),
    ("tell", "fit_noisy_baselines"): ({"baselines"}, PEERS),
    ("tell", "fit_bell_koren"): ({"pairs"}, PEERS),
    ("tell", "_Regressions._times"): ({"item_weights"}, PEERS),
    ("tell", "fit_item_weights"): ({"item_weights"}, PEERS),
    ("neighbour_sum", "fit_exact_baselines"): ({"raters", "item_sums"}, HOLDER),
    ("neighbour_sum", "fit_bell_koren"): ({"pair_sums"}, HOLDER),
    ("neighbour_sum", "_Regressions._times"): ({"products"}, HOLDER),
    ("neighbour_sum", "Rows.times"): ({"sums"}, OWNER),
    ("neighbour_sum", "Rows.outside"): ({"sums"}, OWNER),
    ("neighbour_sum", "FadingNoise.times"): ({"sums"}, OWNER),
    ("neighbour_sum", "Sums.run"): ({"result"}, OWNER),
    ("neighbour_sum", "Node.neighbour_sum"): ({"result"}, OWNER),
    ("neighbour_product", "sum_products"): ({"result"}, OWNER),
    ("stack", "fit_sealed"): ({"user_count"}, PEERS),
    ("stack", "_picks"): ({"neighbourhood"}, NEIGHBOURS),  # one row each, so only the peers' order
    ("open_to_all", "_widely_rated"): ({"modelled"}, PEERS),
    ("open_rows", "fit_noisy_baselines"): ({"item_sums"}, HOLDER),
    ("open_rows", "fit_sealed"): ({"result"}, OWNER),
    ("open_rows", "_open"): ({"result"}, OWNER),
    ("open_rows", "Unknowns.opened"): ({"result"}, OWNER),
    ("stack", "Unknowns.of"): ({"size", "place"}, PEERS),
    ("stack", "SparseMatrix.of"): ({"size", "place"}, PEERS),
    ("is_zero", "sealed_scores"): ({"pretrusted"}, PEERS),
    ("is_zero", "cancel"): ({"symmetry"}, PEERS),
    ("is_zero", "_verdicts"): ({"iteration"}, PEERS),
    ("total_is_zero", "solve_sealed"): ({"iteration", "scales"}, PEERS),
    ("total_is_zero", "sealed_coupling"): ({"coupling"}, PEERS),
    ("total_is_zero", "rough_sizes"): ({"scales"}, PEERS),
    ("tell", "strictest"): ({"guards"}, PEERS),
    ("has_zero", "lopsided_columns"): ({"guards"}, PEERS),
    ("has_zero", "any_small in one_sided"): ({"guards"}, PEERS),
    ("has_zero", "any_small in near_twins"): ({"guards"}, PEERS),
    ("is_zero", "_one_level_each"): ({"buckets"}, EVERYONE),
    ("has_zero", "_is_near"): ({"conditioning"}, EVERYONE),
    **{("total_is_zero", f"at_any_peer in {site}"): ({"growth"}, EVERYONE) for site in GROWTH},
    ("open_to_all", "is_negative_sum in _is_worse"): ({"growth"}, EVERYONE),
    **{
        (call, site): ({"batches"}, EVERYONE)
        for call in ("total_is_zero", "stack")
        for site in LOOKUPS
    },
    ("total_is_zero", "at_any_peer in batch_size"): ({"batches"}, EVERYONE),
    ("stack", "own_positive"): ({"batches"}, EVERYONE),
    ("open_rows", "own_positive"): ({"sides"}, OWNER),
    ("open_to_all", "sealed_solve"): ({"dependent"}, PEERS),
    ("open_to_all", "Sealed.open"): ({"unsealed"}, PEERS),
    ("is_zero", "Committee.check_agreement"): ({"unsealed"}, PEERS),
    ("is_zero", "Committee._check_faults"): ({"unsealed"}, PEERS),
}
NOT_TO_PEERS = ("_is_near", "at_any_peer in batch_size", "own_positive", *LOOKUPS)
NOT_TO_PEERS += ("is_negative_sum in _is_worse", *(f"at_any_peer in {site}" for site in GROWTH))
# All else that the statistics open goes to every peer.
STATISTICS = {
    "agreement": ["confirm", "same"],  # the first site's digits of what all have
    "terms": ["terms"],
    "scales": ["rough_sizes"],
    "guards": [
        "lopsided_columns",
        *(
            f"at_least in Cohort.{site}"
            for site in ("_check_holders", "_check_height", "_check_parameters", "check_cases")
        ),
        *(f"any_small in {site}" for site in ("one_sided", "_check_cells", "Flow.prepare")),
        *("at_any_peer in _check_values", "at_any_peer in Groups.of", "at_least in check_sizes"),
        *("at_least in _gaps", "at_least in Times.read", "at_least in Ranking.draft_calibration"),
        *("at_least in fit_mixture", "at_any_peer in LeastSquares.prepare"),
    ],
    # A stack has the same number of rows from each.
    "verdicts": ["Check._passes", "Book._sealed_inputs.<locals>.everyones", "entered"],
    "weights": ["open_weights"],
    "levels": [f"{test} in Cohort.levels" for test in ("any_small", "at_least")]
    + ["at_least in Cohort.merged"],
    "rows": ["open_counts in Cohort.count_rows"],
    "sites": ["_with_sites"],
    "cells": ["at_least in Table.of", "at_least in given_times", "at_any_peer in given_times"],
    "groups": ["at_least in Groups.of", "_check_apart", "any_small in Groups._check_spread"],
    "leverage": ["check_leverage"],
    "grid": ["at_any_peer in Grid.of", "Grid._ties", "Grid._ties.<locals>.is_crowded"],
    "centres": ["open_rounded in CoxFit.of"],
    "risks": [
        "at_any_peer in Standardisation.draft",
    ],
    "counts": ["open_counts in Numbers.of"],
    "quantiles": ["at_least in order_statistics"],
    "iterates": ["Steps.take", "CoxFit._step", "_opened", "Start.of"],
    "dependent": ["sealed_solve"],
    "moments": [
        *(
            "open_moments in PointsAnalysis.points",
            "open_sums in Pca._answer",
        ),
        *("open_moments in _edges", "open_moments in _quantiles"),
    ],
    "steps": [
        *("at_least in _rough_sizes", "Centres.of", "largest", "at_any_peer in kmeans"),
        *("open_rounded in _start", "open_rounded in _step", "is_negative_sum in fit_mixture"),
    ],
    "result": [
        "draft",
        *("open_counts in Cluster._sizes", "open_sums in Cluster._kmeans"),
        *("open_sums in open_centres", "open_sums in Cluster._mixture"),
    ],
}
# On the wire, these are shares, whose own tests show them uniform. They go with those calls.
SHARES = {
    "neighbour_sum": {"S3", "S5"},
    "neighbour_product": {"P3", "P4", "P5"},
    "open_rows": {"rows", "place", "share", "taken", "reshare", "truncate", "ready", "open"},
    "shuffle": {"group keys", "hand over", "shuffled", "deal"},
    "draft": {"share"},
    "stack": {"rows", "place"},
    "open_to_all": {"share", "taken", "reshare", "truncate", "signs", "compare", "ready", "open"},
    "has_zero": {"share", "reshare", "truncate", "open"},
    "is_zero": {"share", "reshare", "truncate", "signs", "compare", "open"},
}
# What a peer tells the bootstrap as it ends: what ran, and these results of declared totals.
HOW_IT_RAN = {"method", "start", "rounds", "converged", "model", "items"}
HOW_IT_RAN |= {"sealed_threshold", "blurred"}
FACTS = {
    "residual": "residuals",
    "single_term_peers": "flags",
    "near_mask_peers": "flags",
    "faint_term_peers": "flags",
    "blank_results": "blanks",
    "method_reason": "method",
    "modelled_items": "modelled_count",
    "code_differs": "differences",
    "reordered_peers": "differences",
    "unmatched_columns": "differences",
}
CODE = """
async def mine(node, rows):
    x = await (await node.sealed_sum(abs(rows).sum())).within(0, 1000)
    y = await (await x.log() / await x.sqrt()) + await (x > 1)
    return await node.neighbour_sum(rows.sum()) + await node.global_sum(len(rows)) + await y.open()
"""


def beliefs_plan(folder, **settings):
    edges = save_rows(folder / "g.csv", [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)])
    problem = BeliefsInput(edges, save_rows(folder / "p.csv", [(1, 0.3)])).read(print)
    return Plan.make(problem, make_settings({"job": "beliefs", **settings}), "all", None)


def custom_plan(folder):
    (folder / "code.py").write_text(CODE)
    source = CustomInput(f"{folder / 'code.py'}:mine", save_rows(folder / "t.csv", R.tolist()))
    settings = make_settings({"job": "mine"})
    return Plan.make(source.read(print), settings, "3", None, source.code())


def statistic(job, **flags):
    return lambda _: statistics.plan_of(job, statistics.unevenly(statistics.clinic(), 4), **flags)


PAIRS = [(r, (r + k) % 6, (r + k + 1) % 6, 1) for r in range(6) for k in (1, 3, 4)]
PLANS = {
    "solve": lambda _: plan_for(SYMMETRIC, None, 4, method="auto"),
    "solve by jacobi": lambda _: plan_for(SYMMETRIC, None, 4),
    "solve by gauss-seidel": lambda _: plan_for(SYMMETRIC, None, 4, method="gauss-seidel"),
    "solve by gmres": lambda _: plan_for(SYMMETRIC, None, 4, method="gmres"),
    "solve by pipelined cg": lambda _: plan_for(grid(8), None, 4, method="cg"),
    "solve by cgls": lambda _: plan_for(SYMMETRIC, None, 4, method="cgls"),
    "solve, with a check": lambda _: plan_for(
        SYMMETRIC * np.logspace(0, 8, 7), None, 4, method="auto"
    ),
    "solve, sealed": lambda _: plan_for(SYMMETRIC, None, 4, method="sealed", tol=1e-3),
    "solve, sealed, by cg": lambda _: plan_for(grid(3), None, 3, method="sealed", max_rounds=6),
    "lstsq": lambda _: table_plan(R[:, :3], Y, 6),
    "lstsq by cgls": lambda _: table_plan(R, Y, method="cgls"),
    "sum": lambda _: sum_plan(WEIGHTS, VALUES),
    "sum with blanks": lambda _: sum_plan(np.eye(4, k=1) + np.eye(4, k=-1), VALUES[:4]),
    "product": lambda _: product_plan(PAIRS, VALUES),
    "trust": lambda folder: trust_plan(folder, RATINGS, "all", damping=0.3),
    "trust by jacobi": lambda folder: trust_plan(
        folder, RATINGS, "3", damping=0.3, method="jacobi"
    ),
    "recommend": lambda folder: plan_of(folder, peers="6"),
    "recommend by bell-koren": lambda folder: plan_of(folder, model="bell-koren"),
    "recommend by weights": lambda folder: plan_of(folder, model="weights"),
    "beliefs": beliefs_plan,
    "beliefs by jacobi": lambda folder: beliefs_plan(folder, method="jacobi"),
    "custom": custom_plan,
    "describe": statistic("describe", columns=["age,ward"], by="sex", where="stage > 1"),
    "describe, few rows": statistic("describe", columns=["age"], where="age > 85", min_cell=12),
    "describe with noise": statistic("describe", epsilon=1.0, bounds=["age=0:99"]),
    "describe, compared": statistic("describe", columns=["age,ward"], by="sex", compare=True),
    "glm": statistic(
        "glm",
        formula="died ~ age * sex + ward",
        family="binomial",
        joint_tests=True,
        risk_difference="sex",
        auc=True,
        calibration=True,
        contrast=["ward = 'west' vs ward = 'north'"],
    ),
    "glm, with θ": statistic("glm", formula="visits ~ age", family="negative-binomial"),
    "glm, mixed": statistic("glm", formula="died ~ age + (1 | site())", family="binomial"),
    "cox": statistic("cox", formula="Surv(stage, died) ~ age", weights="dose"),
    "survival": statistic("survival", formula="Surv(years, died) ~ sex", times=["2,3"]),
    "glm, linear": statistic("glm", formula="days ~ age"),
    "pca": statistic("pca"),
    "cluster": statistic("cluster", clusters=2),
    "cluster by a mixture": statistic("cluster", clusters=2, columns=["age"], model="mixture"),
}


QUESTIONS = [
    ("lstsq", FIT),
    ("glm", {"formula": "days ~ age"}),
    ("describe", {"columns": ("days", "ward")}),
    ("describe", {"columns": ("days",), "by": "ward", "compare": True}),
    ("describe", {"epsilon": 1.0, "bounds": ["age=0:99"]}),
]
# What a draft tells the analyst in the clear: parts of the answer and the question, and the units.
DRAFTED = {
    "lstsq": {"units": "units", "step": "answer"},
    "glm": dict.fromkeys(["scales", "y_scale", "units", "dispersion_unit"], "units")
    | dict.fromkeys(["names", "values", "about", "rows", "dropped", "iterations"], "answer")
    | dict.fromkeys(["contrasts", "predictions", "terms", "step"], "answer"),
    "describe": {"scales": "units"}
    | dict.fromkeys(["groups", "columns", "lines", "values", "places", "coarse", "step"], "answer")
    | dict.fromkeys(
        ["min_cell", "levels", "bounds", "noise", "parts", "peers", "quantiles"], "answer"
    ),
}


def made_by(read, job):
    """The openings that one read makes, and to whom."""
    if read.call in ("global_sum", "total_of"):
        if read.site in ("PeerNode.settle", "solve_sealed") and not read.value.any():
            return set()  # only a barrier
        names, most = TOTALS.get(read.site, ({f"a total in {read.site}"}, 0))
        return {(name if read.value.size <= most else f"more {name}", PEERS) for name in names}
    if isinstance(job, AnalysisJob) and read.call in ("tell", "draft"):
        label = read.given[0] if read.given else "draft"
        read = read._replace(site=label)
    elif read.call == "tell" and read.given[0] in NOTES:
        return {(NOTES[read.given[0]], NEIGHBOURS)}
    if isinstance(job, AnalysisJob) and read.site not in NOT_TO_PEERS:
        names = [name for name, sites in STATISTICS.items() if read.site in sites]
        return {(name, PEERS) for name in names or [read.site]}
    names, to = OTHERS.get((read.call, read.site), ({f"{read.call} in {read.site}"}, None))
    return {(name, to) for name in names}


def read_by_peers(peers, job, views, tap):
    found = set()
    for peer in peers:
        reads = views.reads[peer]
        found |= {opening for read in reads for opening in made_by(read, job)}
        # Nothing reached it but through those calls.
        labels = {p[1] for batch in tap.of_kind(Batch) for p in batch.parcels if p[3] == peer}
        labels |= {p[1] for batch in tap.of_kind(Posts) for p in batch.posts if p[3] == peer}
        labels -= {"seed", *(read.given[0] for read in reads if read.call == "tell")}
        labels -= {label for read in reads for label in SHARES.get(read.call, ())}
        if any(read.site == "Unknowns.of" for read in reads):
            labels -= SHARES["shuffle"]
        found |= {(f"the message {label}", peer) for label in labels}
    return found


async def undeclared(plan, folder, patch):
    views, tap = Views(patch), Wiretap(patch)
    asks = isinstance(plan, statistics.Trial)
    async with loopback(plan, folder / "net") as network:
        await (plan.ask(network.home) if asks else network.submit())
    (finished,) = tap.of_kind(Finished)
    declared = {(opening["name"], opening["to"]) for opening in finished.report["opened"]}
    assert len(declared) == len(finished.report["opened"])

    found = read_by_peers(plan.parts, job_named(plan.settings.job), views, tap)
    if asks:  # the members hide their totals from the bootstrap
        found = {(name, PEERS if to == EVERYONE else to) for name, to in found}

    declared |= {(name, PEERS) for name, to in declared if to == EVERYONE}

    # The bootstrap reads no total, but any residual, and the facts that the peers end with.
    totals = views.of(1, "global_sum", "total_of")
    if any(read.value in opened_totals(tap) for read in totals if read.value.size == 1):
        found.add(("a total", EVERYONE))
    residuals = {contribution.residual for contribution in tap.of_kind(Contribution)} - {None}
    found |= {("residuals" if float(f"{r:.1e}") == r else "digits", EVERYONE) for r in residuals}
    steps = {contribution.step for contribution in tap.of_kind(Contribution)}
    assert len(steps) == len(totals)
    for done in tap.of_kind(Done):
        told = {name for name, value in done.facts.items() if value} - HOW_IT_RAN
        found |= {(FACTS.get(name, name), EVERYONE) for name in told}
    assert len(found) >= 3
    return found - declared


def test_every_job_is_tried():
    assert COMMANDS.keys() <= PLANS.keys()


@pytest.mark.parametrize("name", PLANS)
async def test_nothing_is_opened_but_what_the_job_declares(tmp_path, monkeypatch, name):
    assert not await undeclared(PLANS[name](tmp_path), tmp_path, monkeypatch)


@pytest.mark.parametrize(("share", "one_operator"), [(False, True), (True, True), (False, False)])
async def test_a_question_opens_the_result_to_its_members_only_if_it_says_so(
    tmp_path, monkeypatch, share, one_operator
):
    views, tap, drafted = Views(monkeypatch), Wiretap(monkeypatch), []
    monkeypatch.setattr(analysis, "open_drafts", lambda d: drafted.append(d) or open_drafts(d))
    async with consortium(tmp_path) as network:
        network.allow(epsilon_budget=1.0, one_operator=one_operator)
        for job, query in QUESTIONS:
            for seen in (views.reads, tap.messages, drafted):
                seen.clear()
            _, report = await network.ask(query, job=job, share=share)
            assert network.stories(7)[-1].first("started").opened == report["opened"]
            declared = {(opening["name"], opening["to"]) for opening in report["opened"]}
            read = read_by_peers(network.frames, AnalysisJob(LeastSquares), views, tap)
            found = {(name, PEERS if to == EVERYONE else to) for name, to in read}
            if "epsilon" in query:  # with no opening, nothing else accounts for the shares
                found -= {("the message share", peer) for peer in network.frames}
            for known, _ in map(open_drafts, () if share else drafted):  # or else the members did
                found |= {(DRAFTED[job].get(name, name), ANALYST) for name in known}
            assert not found - declared
            for names in (found, declared):
                assert any(name == "result" for name, _ in names) == share
            assert (("units", ANALYST) in found) == (("units", ANALYST) in declared)


@pytest.mark.parametrize("leak", ["total", "note", "message", "secret", "veil"])
async def test_the_check_sees_one_more_opening(tmp_path, monkeypatch, leak):
    barrier = PeerNode.end_round

    async def end_round(node, number):
        if leak == "total":
            await node.global_sum(np.ones(1))
        elif leak == "note":
            await node.tell("columns", dict.fromkeys(node.neighbours, b"x"))
        elif leak == "message":
            await node._context.exchange("x", dict.fromkeys(node.neighbours, b"x"), node.neighbours)
        elif leak == "secret":
            await node.committee.open_to_all(await node.committee.total(1))
        await barrier(node, number)

    monkeypatch.setattr(PeerNode, "end_round", end_round)
    if leak == "veil":
        lift_the_veil(monkeypatch)
    assert await undeclared(PLANS["lstsq"](tmp_path), tmp_path, monkeypatch)
