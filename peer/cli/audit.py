"""`peer audit`: who could learn what, before anything runs."""

import dataclasses
import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from peer.audit import coalitions
from peer.audit.audited import Audited, number_parties
from peer.audit.blanks import if_all_allow, withholds, without_blanks
from peer.audit.disclosure import by_audience, disclosures, sealed_at, warnings
from peer.catalogue import AnalysisJob, job_named
from peer.cli.job_options import JobOptions, settings_for
from peer.cli.options import Peers
from peer.cli.shell import say
from peer.daemon.config import PeerConfig, load_part, read_config
from peer.errors import InputError
from peer.job_settings import make_settings
from peer.jobs.base import Job
from peer.jobs.flows import Flows
from peer.jobs.inputs import WholeInput
from peer.jobs.openings import Opening
from peer.jobs.sealing import Choice
from peer.local.plan import Plan, peer_folder
from peer.net.settings import Settings
from peer.sealed.seats import committee_of_network
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.migrations.folders import upgrade_organiser
from peer.store.peer_folder import PeerFolder
from peer.text import printable

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, with every peer.")]
ProcessesApart = Annotated[
    int | None, typer.Option(metavar="P", help="How many processes. Default: one a peer.")
]

_MOST_LISTED = 40


def audit(
    *,
    source: WholeInput,
    peers: Peers = None,
    processes: ProcessesApart = None,
    options: JobOptions,
    as_json: AsJson = False,
) -> None:
    settings = settings_for(source, options)
    plan = Plan.make(source.read_structure(say), settings, peers, processes, source.code())
    whole = Audited.of_plan(plan if processes else plan.apart(), name_users=True)
    show_audit(
        whole.peers, whole.job, whole.choice, [*if_all_allow(whole.job), *whole.notes], as_json
    )


def audit_folder(
    context: typer.Context,
    folder: Annotated[
        Path | None,
        typer.Option("--dir", metavar="D", help="Audit one peer's folder, or a whole split."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    if context.invoked_subcommand:
        if folder or as_json:
            raise InputError("write `peer audit JOB INPUT [options]`, or `peer audit --dir D`.")
    elif folder is None:
        raise InputError("give JOB INPUT, or a folder with --dir.")
    elif (folder / "tables").is_dir() or (folder / "bootstrap/analyst.pem").exists():
        raise InputError(
            "on a network of tables, what is opened depends on the question. `peer jobs ID` shows "
            "it for each, and `peer audit JOB INPUT` for one that you might ask."
        )
    elif (folder / "bootstrap").is_dir():
        _audit_split(folder, as_json)
    else:
        _audit_peer(PeerFolder(folder), as_json)


def _audit_split(folder: Path, as_json: bool) -> None:
    upgrade_organiser(bootstrap := BootstrapFolder(folder / "bootstrap"))
    topology, settings = bootstrap.network().neighbours, make_settings({}, bootstrap.job_file)
    homes = [peer_folder(folder, peer) for peer in topology]
    parts = [load_part(home, read_config(home), settings.job) for home in homes]
    job, keys = job_named(settings.job), bootstrap.members()
    party_of = number_parties(topology, keys)
    sent, blanks = without_blanks(dict(zip(topology, parts, strict=True)), party_of)
    flows = Flows.joined([part.flows(settings) for part in sent.values()])
    choice = parts[0].choose(settings, committee_of_network(topology, party_of, settings))
    whole = Audited.of(job, choice, topology, party_of, flows, {})
    show_audit(whole.peers, whole.job, whole.choice, [*blanks, *whole.notes], as_json)


def _audit_peer(folder: PeerFolder, as_json: bool) -> None:
    """The organiser chooses the settings, so show the worst that the policy lets through."""
    config = read_config(folder)
    name = folder.input()[0]
    job = job_named(name)
    if not (admitted := _admitted(config, job, name)):
        raise InputError(f"{folder.config_file} admits no scheme for {name}, so it runs nothing.")
    part = load_part(folder, config, name)
    cases = [(coalitions.audit_one(config, part.flows(s), job, s), s) for s in admitted]
    own, settings = min(cases, key=lambda case: (case[0].coalition or 0, case[1].private))
    notes = [f"This is the worst that {folder.config_file} admits, with one peer in each process."]
    if withholds(config.policy, job):
        notes.append(
            "A neighbour's result that would show this peer's own value is left blank. So is each "
            "single-term sum counted here, unless its sender has lone_values = true."
        )
    else:
        notes.append(
            "Another peer's result may have a sum in which this peer has the only term. "
            "Only that peer's audit, or that of the whole problem, can show it."
        )
    if job.senders_know_terms:
        notes.append("Its own sums are not counted: only their senders know what is in them.")
    show_audit([own], job, Choice(settings), notes, as_json)


def _admitted(config: PeerConfig, job: Job, name: str) -> list[Settings]:
    """The weakest settings under each scheme. Only a strict policy rules an open path out."""
    policy, sealing = config.policy, job.sealing
    if policy.strict and (pinned := config.settings):
        return [pinned]
    weakest = Settings(
        job=name,
        threshold=policy.min_threshold,
        committee="all",
        start="zero" if policy.zero_start else "masked",
    )
    weakest = sealing.taking(sealing.open_path, weakest) if sealing else weakest
    each = (weakest.model_copy(update={"scheme": scheme}) for scheme in policy.schemes)
    return [settings for settings in each if not job.conflict(settings)]


def show_audit(
    found: list[coalitions.Exposure],
    job: Job,
    choice: Choice,
    notes: list[str],
    as_json: bool,
    openings: Sequence[Opening] = (),
) -> None:
    settings = choice.settings
    opened = [opening._asdict() for opening in openings or job.opened(settings)]
    cautions = warnings(job, settings)
    learnt = sum(peer.learnt for peer in found) or sum(peer.learns for peer in found)
    sizes = Counter(peer.coalition for peer in found if peer.coalition)
    single, sums = sum(p.single_term_sums for p in found), sum(p.sums for p in found)
    leaves = sum(peer.single_term_sums > 0 for peer in found)
    if as_json:
        report = {
            "format": 1,
            "job": settings.job,
            "scheme": settings.scheme,
            "smallest_coalition": min(sizes, default=None),
            "sums": sums,
            "single_term_sums": single,
            "single_term_peers": leaves,
            "discloses": disclosures(job, settings),
            "opened": opened,
            "known_from_results": learnt,
            **choice.facts(),
            "warnings": cautions,
            "notes": notes,
            "peers": [dataclasses.asdict(peer) for peer in found],
        }
        print(json.dumps(report, indent=1))
        return

    print(f"The smallest coalition found to learn some of a peer's data ({settings.scheme}):\n")
    links = not isinstance(job, AnalysisJob)
    print(f"{'peer':>6}{'  neighbours  single-term sums' * links}  coalition  who")
    worst = sorted(found, key=lambda peer: peer.coalition or len(found) + 1)[:_MOST_LISTED]
    for peer in sorted(worst, key=lambda peer: peer.id):
        sums_at = f"  {peer.neighbours:>10}  {f'{peer.single_term_sums} of {peer.sums}':>16}"
        print(
            f"{peer.id:>6}{sums_at * links}  {peer.coalition or '-':>9}  {peer.how or 'no one'}"
            + (printable(f" (peer {peer.id} holds {peer.holds})") if peer.holds else "")
        )
    if len(found) > len(worst):
        print(f"These are the {len(worst)} most exposed of {len(found)}. --json lists them all.")
    print(
        "\nPeers by coalition size:",
        ", ".join(f"{n} at {k}" for k, n in sorted(sizes.items())) or "no peer sends a term",
    )
    if links:
        print(f"Sums with a single term: {single} of {sums}, at {leaves} of {len(found)} peers.")
    if learnt:
        most = max(found, key=lambda peer: peer.learns)
        print(
            f"Unknowns or values that follow from another peer's own result: {learnt:,}. "
            f"Peer {most.id} gets the most, {most.learns:,}. No protocol can hide these."
        )
    print()
    sealed = [sealed_at(choice.committee.threshold)] if choice.committee else []
    for line in [*sealed, *by_audience(opened)]:
        print(f"{line[0].upper()}{line[1:]}.")
    print(f"{'Weights: ' * links}{job.discloses_weights(settings)}")
    for line in [*(f"Warning: {text}" for text in cautions), *notes]:
        print(printable(line))
