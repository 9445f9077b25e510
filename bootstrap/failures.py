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
    """One sentence for each distinct reason, naming all who gave it.

    A method's failure is no one's doing. But if `wary`, all are quoted, so that
    none can pass for ours.
    """
    peers: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for member, failure in failures.items():
        peers[failure.cause, failure.reason] += member.peers
    sentences = []
    for (cause, reason), ids in sorted(peers.items(), key=lambda item: min(item[1])):
        speaker = f"{name_peers(ids)} {_VERBS.get(cause, 'failed')}: "
        if wary:
            sentences.append(speaker + json.dumps(reason[:2000], ensure_ascii=False))
        else:
            sentences.append(reason if cause == "method" else speaker + reason)
    causes = {cause for cause, _ in peers}
    kind = InputError if causes == {"input"} else Interruption if causes == {"link"} else JobError
    return kind(" ".join(sentences)[:10_000])
