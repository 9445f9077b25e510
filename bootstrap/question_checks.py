"""The bootstrap's own checks of a question. The peers repeat all that protect them."""

from bootstrap.registry import Registry
from peer.errors import RefusedError
from peer.ids import name_peers
from peer.net import envelopes
from peer.net.messages import Submit
from peer.store.bootstrap_folder import BootstrapFolder


def check_question(
    request: Submit, analyst: str, registry: Registry, folder: BootstrapFolder
) -> None:
    if not registry.tables:
        if request.question:
            raise RefusedError("this network is fixed to one job, and takes no questions.")
        return
    if request.question is None:
        raise RefusedError(
            "a network of tables takes only signed questions. Ask from a folder with analyst.pem."
        )
    question, roster = envelopes.read(request.question), registry.roster()
    if analyst not in roster.analysts:
        raise RefusedError(f"the analyst {analyst} was revoked, or has yet to run `peer init`.")
    signer = envelopes.signer(request.question)
    if question.analyst != analyst or signer != roster.analysts[analyst]:
        raise RefusedError(
            f"the question in the name of {question.analyst} is forged: it is not signed with the "
            f"key that {analyst} enrolled."
        )
    if (question.job, question.settings) != (request.job, request.settings):
        raise RefusedError(f"the job is not the one that {analyst} signed.")
    if gone := [peer for peer, key in question.members.items() if roster.keys.get(peer) != key]:
        raise RefusedError(f"the members have changed: {name_peers(gone)} left. Ask again.")
    published = folder.dictionaries.all().get(question.table)
    if not (published and question.dictionary) or question.dictionary.differences(published):
        raise RefusedError("the question's dictionary is not the one that is published. Ask again.")
