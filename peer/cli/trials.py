"""`peer run` and `peer audit` for an analysis, whose tables are all on this machine."""

import trio

from peer.audit.audited import Audited
from peer.catalogue import ANALYSES
from peer.cli import display, shell
from peer.cli.audit import AsJson, ProcessesApart, show_audit
from peer.cli.dictionaries import DictionaryFile, Tables
from peer.cli.job_options import Asked, JobOptions
from peer.cli.options import Peers, PerRowFile, Processes, ReportFile
from peer.cli.outputs import Outputs, check_per_row
from peer.cli.remarks import Remarks, Verbose
from peer.jobs.openings import of_question
from peer.local.running import run_question
from peer.local.site_files import Sites
from peer.store import storage


def run(
    *,
    source: Tables,
    dictionary: DictionaryFile = None,
    asked: Asked,
    peers: Peers = None,
    processes: Processes = None,
    options: JobOptions,
    outputs: Outputs,
    per_row: PerRowFile = None,
    report: ReportFile = None,
    verbose: Verbose = False,
) -> None:
    job, settings = ANALYSES[asked.job], options.settings(asked.job)
    analysis, guards = asked.analysis(), asked.guards()
    check_per_row(per_row, asked.job)
    inputs = [*source.files(), dictionary, options.job_file]
    shell.check_writable(*outputs.files(job), per_row, report, inputs=inputs)
    with Remarks(verbose=verbose) as remarks:
        sites = Sites.read(analysis, source.own(dictionary), remarks.add, peers, processes)
        remarks.tell_warnings()
        with display.progress() as show:
            result, facts = trio.run(run_question, sites, settings, guards, show, bool(per_row))
        outputs.give(job, result, facts, remarks.add)
        if per_row and result.per_row:
            storage.write_output(per_row, result.per_row.to_file(per_row), secret=True)
        display.save_report(facts, report, lambda: Audited.of_answer(facts, settings))
        display.conclude(facts, remarks)


def audit(
    *,
    source: Tables,
    dictionary: DictionaryFile = None,
    asked: Asked,
    peers: Peers = None,
    processes: ProcessesApart = None,
    options: JobOptions,
    as_json: AsJson = False,
) -> None:
    settings, _ = options.settings(asked.job), asked.guards()
    sites = Sites.read(asked.analysis(), source.own(dictionary), shell.say, peers, processes)
    whole = Audited.of_analysis(range(1, (processes or len(sites.frames)) + 1), settings)
    noisy = sites.analysis.spends() is not None
    opened = of_question(whole.job.opened(settings), share=False, noisy=noisy)
    show_audit(whole.peers, whole.job, whole.choice, whole.notes, as_json, opened)
