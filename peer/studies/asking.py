"""An analyst's side of a network of tables: enrol, sign a question, and open its answer."""

import contextlib
import math
import secrets
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.catalogue import analysis_for, job_named
from peer.errors import InputError, JobError, RefusedError
from peer.ids import DEALER, name_peers
from peer.job_settings import make_query
from peer.jobs.queries import Query
from peer.net import envelopes, organiser
from peer.net.dictionary import Dictionary
from peer.net.identity import Identity, Invitation
from peer.net.link import Link
from peer.net.messages import Progress, Status
from peer.net.organiser import Locate
from peer.net.question import DEFAULT_TABLE, ORGANISER, Question
from peer.net.settings import Settings
from peer.store.analyst_folder import AnalystFolder
from peer.store.dictionaries import unpublished
from peer.store.registered import checked_name
from peer.store.results import Id, Result
from peer.tasks import open_nursery
from peer.text import folded

_PATIENCE = 15.0
_AGREEMENT = 1e-9


@dataclass(frozen=True)
class Asker:
    folder: AnalystFolder
    locate: Locate

    async def status(self, patience: float = _PATIENCE) -> Status:
        credential = self.folder.credential()
        link = await organiser.connect(self.locate, credential, patience)
        return await organiser.status(link, credential)

    async def ask(
        self,
        settings: Settings,
        options: Mapping[str, object],
        table: str | None,
        without: Collection[int],
        show: Callable[[Progress], None],
        *,
        share: bool = False,
    ) -> tuple[Result, dict[str, Any]]:
        """`options` are those of the job's query, with None for those not given."""
        query = make_query(job_named(settings.job), options)
        if share and not query.pooled:
            raise InputError(
                f"{settings.job} has no pooled result to share: each member keeps what the "
                "function returns there. Drop --share."
            )
        name = checked_name(table or DEFAULT_TABLE)
        if settings.thresholds:
            raise InputError("a network of tables has one threshold for all. Drop [thresholds].")
        credential, job = self.folder.credential(), secrets.token_hex(8)
        key, patience = envelopes.reply_key(job), min(settings.timeout, _PATIENCE)
        link, status = await self._connect(patience)
        with contextlib.closing(link):
            members = self._members(status, without)
            query, dictionary = typed_query(query, name, status, members)
            question = Question(
                network=credential.bootstrap,
                job=job,
                analyst=credential.analyst or ORGANISER,
                asked=time.time(),
                table=name,
                dictionary=dictionary,
                members=members,
                query=query.model_dump(mode="json"),
                settings=settings,
                reply_key=key.public.hex(),
                share=share,
            )
            signed = envelopes.sign(question, self.folder.signer())
            done = await organiser.follow(
                link, self.locate, credential, settings, show, job, signed
            )
        if silent := question.members.keys() - done.answers.keys():
            raise JobError(
                f"the job is done, but no answer came from {name_peers(silent)}. The bootstrap "
                "keeps none across a restart. Ask again."
            )
        replies = [
            envelopes.open_(done.answers[p], p, signed, key) for p in sorted(question.members)
        ]
        cautions = [*dict.fromkeys(text for reply in replies for text in reply.cautions)]
        if (analysis := analysis_for(query, settings)) and any(reply.draft for reply in replies):
            result, more = analysis.concluded([reply.draft or b"" for reply in replies])
            cautions += more
        else:
            result = _joined(replies)
        if invited := [peer.id for peer in status.peers if peer.state == "invited"]:
            cautions.append(
                f"the answer is without {name_peers(invited)}: invited, but not started."
            )
        pinned = self.folder.pins()
        if gone := {*(pinned.keys if pinned else ())} - {DEALER, *question.members, *without}:
            cautions.append(
                f"the answer is without {name_peers(gone)}, whom the bootstrap no longer lists. "
                "If that is right, run `peer pin` again."
            )
        # The rest of the report is on the bootstrap's word.
        return result, done.report | question.for_report() | {"cautions": cautions}

    async def _connect(self, patience: float) -> tuple[Link, Status]:
        """The question's link is dialled while the status is on its way."""
        links: list[Link] = []

        async def dial() -> None:
            links.append(await organiser.connect(self.locate, self.folder.credential(), patience))

        try:
            async with open_nursery() as nursery:
                nursery.start_soon(dial)
                status = await self.status(patience)
        except BaseException:
            for link in links:
                link.close()
            raise
        return links[0], status

    def _members(self, status: Status, without: Collection[int]) -> dict[int, str]:
        keys = {peer: key for peer, key in status.roster.keys.items() if peer != DEALER}
        if strangers := {*without} - keys.keys():
            raise InputError(f"--without names {name_peers(strangers)}, which is no member.")
        if not (members := {peer: key for peer, key in keys.items() if peer not in without}):
            raise JobError("there is no member to ask. See `bootstrap status`.")
        if (pinned := self.folder.pins()) is None and self.folder.credential().analyst:
            raise RefusedError(
                f"{self.folder.path} has pinned no keys yet, so the bootstrap could pose as the "
                "members. Compare the membership's code with the operators, and run `peer pin`."
            )
        if pinned and (new := [p for p, key in members.items() if pinned.keys.get(p) != key]):
            raise RefusedError(
                f"{self.folder.roster_file} does not have the key of {name_peers(new)}. Compare "
                "the membership's code with the operators, and run `peer pin`."
            )
        return members


async def enrol(folder: AnalystFolder, invitation: Invitation, locate: Locate) -> None:
    identity = folder.signer() if folder.asks_questions else Identity()
    folder.save_credentials(invitation, identity)
    link = await organiser.connect(locate, invitation, _PATIENCE)
    await organiser.enrol_analyst(link, invitation, identity)


def typed_query(
    query: Query, table: str, status: Status, members: Collection[int]
) -> tuple[Query, Dictionary]:
    """With its default columns, and the dictionary of those that it uses. Nothing is sent yet."""
    if (dictionary := status.dictionaries.get(table)) is None:
        raise unpublished(table)
    if query.takes_defaults:
        offers = [peer.tables or {} for peer in status.peers if peer.id in members]
        listed = [{*map(folded, offer[table])} for offer in offers if table in offer]
        in_all = [name for name in dictionary.types if all(folded(name) in own for own in listed)]
        query = query.completed({name: dictionary.types[name] for name in in_all}, members)
    query.check(dictionary, members)
    return query, dictionary.only(query.used())


def _joined(replies: list[envelopes.Reply]) -> Result:
    """A row that several peers send must be the same from all, but for a sum's last digits."""
    rows: dict[Id, Floats] = {}
    for reply in replies:
        slack = _AGREEMENT * np.abs(reply.values).max(initial=0, where=np.isfinite(reply.values))
        for id_, row in zip(reply.ids, reply.values, strict=True):
            first = rows.setdefault(id_, row)
            if first.shape != row.shape or not np.allclose(first, row, 0, slack, equal_nan=True):
                raise JobError(f"the peers' answers differ for {id_!r}. One of them is faulty.")
    if len({len(row) for row in rows.values()}) > 1:
        raise JobError("the peers' results have different numbers of columns. Make them agree.")
    headings, summary = replies[0].headings, dict(replies[0].summary or {})
    if not all(_alike(summary, reply.summary or {}) for reply in replies):
        raise JobError("the peers' summaries differ. One of them is faulty.")
    return Result(list(rows), np.array(list(rows.values())), headings=headings, summary=summary)


def _alike(a: object, b: object) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return _alike([*a], [*b]) and _alike([*a.values()], [*b.values()])
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)
    return a == b
