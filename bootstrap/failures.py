"""Putting the parties' failures into words for the organiser."""

import json
from collections import defaultdict
from collections.abc import Mapping

from bootstrap.registry import Member
from peer.errors import InputError, Interruption, JobError, PeersumError
from peer.ids import name_peers
from peer.net.messages import Failure

_VERBS = {"policy": "refused the job", "link": "was interrupted", "method": "reports"}


def explain(failures: Mapping[Member, Failure], wary: bool) -> PeersumError:
    reasons = {p: (one.cause, one.reason) for member, one in failures.items() for p in member.peers}
    causes = {failure.cause for failure in failures.values()}
    kind = InputError if causes == {"input"} else Interruption if causes == {"link"} else JobError
    return kind(in_words(reasons, wary=wary))


def in_words(reasons: Mapping[int, tuple[str, str]], *, wary: bool = False) -> str:
    """From each peer's cause and reason, one sentence for each reason, naming all who gave it.

    A method's failure is no one's doing. But if `wary`, all are quoted, so that
    none can pass for ours.
    """
    peers: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for peer, said in sorted(reasons.items()):
        peers[said].append(peer)
    sentences = []
    for (cause, reason), ids in peers.items():
        speaker = f"{name_peers(ids)} {_VERBS.get(cause, 'failed')}: "
        if wary:
            sentences.append(speaker + json.dumps(reason[:2000], ensure_ascii=False))
        else:
            sentences.append(reason if cause == "method" else speaker + reason)
    return " ".join(sentences)[:10_000]
