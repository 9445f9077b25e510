"""One job or one question from start to end, on a network that is made for it and then removed."""

import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import trio

from peer.daemon import budget
from peer.daemon.policy import TablePolicy
from peer.local.daemons import START_SECONDS, LocalNetwork
from peer.local.plan import Plan
from peer.local.rehearsal import Rehearsal
from peer.local.site_files import Sites
from peer.local.table_network import start_members
from peer.net import organiser
from peer.net.messages import Progress
from peer.net.settings import Settings
from peer.schemes.by_name import SCHEMES
from peer.stats.guards import Guards
from peer.store.results import Result
from peer.studies.answers import Answers
from peer.studies.plans import analyses_in

Show: TypeAlias = Callable[[Progress], None]
Ending: TypeAlias = tuple[Result, dict[str, Any]]  # with the report


async def run_plan(plan: Plan, show: Show) -> Ending:
    plan.check_memory()
    async with _network(len(plan.groups), show, tables=False) as network:
        write, home = partial(plan.write, network.folder, local=True), network.home
        await network.start(write, plan.groups, dealer=SCHEMES[plan.settings.scheme].uses_dealer)
        report = network.added_to(
            await organiser.submit(
                home.address, home.organiser(), plan.settings, show, START_SECONDS
            )
        )
        finished = plan.parts.keys() - {*report["left_out"], *report["unfinished"]}
        files = [network.peers[peer].result_file for peer in sorted(finished)]
        # The jobs that can do without a peer list their results in the peers' order.
        order = plan.problem.ids if len(files) == len(plan.parts) else None
        return Result.gather(files, order), report


async def run_question(
    sites: Sites, settings: Settings, guards: Guards, show: Show, per_row: bool
) -> Ending:
    """With `per_row`, the result also has what each member keeps about its own rows."""
    rules = {"min_threshold": settings.threshold, "epsilon_budget": sites.analysis.spends()}
    async with _network(len(sites.groups), show, tables=True) as network:
        tables = await trio.to_thread.run_sync(sites.examined)
        asker = await start_members(
            network, tables, (), TablePolicy.of_one_operator(dict(guards) | rules)
        )
        del tables
        result, report = await asker.ask(settings, sites.analysis.model_dump(), None, (), show)
        if per_row:
            each = [folder.per_row(report["id"]) for folder in network.peers.values()]
            result = replace(result, per_row=sites.stacked(each))
        return result, network.added_to(report) | {"peers": len(sites.frames)}


async def run_study(rehearsal: Rehearsal, show: Show) -> Answers:
    study = rehearsal.study
    noise = budget.total(analysis.spends() for analysis in analyses_in(study.plan).values())
    policy = TablePolicy(approval=False, epsilon_budget=noise)
    async with _network(len(rehearsal.sites), show, tables=True) as network:
        asker = await start_members(network, rehearsal.sites, (), policy)
        answers = await asker.fetch(await asker.submit(study), show, wait=True)
    answers.report["rehearsed"] = "made-up rows" if rehearsal.is_made_up else "tables"
    return answers


@contextlib.asynccontextmanager
async def _network(processes: int, show: Show, *, tables: bool) -> AsyncIterator[LocalNetwork]:
    show(Progress(stage=f"starting {processes} peer processes"))
    network = LocalNetwork(tables=tables)
    try:
        async with network.watched():
            yield network
    finally:
        with trio.CancelScope(shield=True):
            await trio.to_thread.run_sync(network.close)
