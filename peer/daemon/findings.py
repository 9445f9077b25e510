"""Where a member's findings go: to the analyst, and into its own folder."""

import numpy as np

from peer.logs import log
from peer.net import envelopes
from peer.net.identity import Identity
from peer.net.messages import Answer, Propose
from peer.net.question import SignedQuestion
from peer.store.peer_folder import PeerFolder
from peer.store.results import Result
from peer.studies.answering import Finding, Findings
from peer.studies.plans import FLOW


def answer_of(found: Findings, signed: SignedQuestion, identity: Identity) -> Answer:
    return envelopes.close(
        {name: _reply(one) for name, one in found.each.items()}, signed, identity
    )


def _reply(finding: Finding) -> envelopes.Reply:
    verdict, result, cautions = finding.verdict, finding.result, list(finding.cautions)
    if not isinstance(result, Result):
        return envelopes.Reply(verdict, [], np.empty(0), cautions, draft=result)
    about = result.headings, result.summary
    return envelopes.Reply(verdict, list(result.ids), result.values, cautions, *about)


def keep_findings(folder: PeerFolder, proposal: Propose, found: Findings) -> list[str]:
    """Write what is this member's to keep, and return the main files' names.

    It does not wait for the others, since a second attempt would write the same.
    """
    assert proposal.question
    question, files, again = envelopes.read(proposal.question), [], proposal.epoch > 1
    whole = question.share or not found.pooled
    for text in found.warnings:
        log.warning(text, peer=proposal.slices[0].peer)
    folder.retire_result()
    for name, (_, result, cautions) in found.each.items():
        for caution in cautions:
            log.warning(caution, job=question.job)
        if not isinstance(result, Result) or name == FLOW:
            continue
        stem = f"{question.job}-{name}" if question.plan else question.job
        if whole:
            staged = folder.stage_result(stem, result, again=again, latest=not question.plan)
        else:
            staged = folder.stage_own_rows(stem, result, again=again)
        for file in staged:
            file.commit()
        files += [str(file.path.relative_to(folder.path)) for file in staged[:1]]
    return files
