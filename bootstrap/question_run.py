"""A question's turn: from the last consent until its answers are stored, or it must wait again."""

import contextlib
from typing import Any

from bootstrap.epoch import Epoch
from bootstrap.job_run import JobRun
from bootstrap.queue import Queue, Study
from bootstrap.registry import Registry
from peer.errors import InputError, JobError, PeersumError, is_transient
from peer.logs import log
from peer.net.messages import GIVEN_UP, Report
from peer.net.question import Question, all_linked
from peer.store.bootstrap_folder import BootstrapFolder

# Or a member that dies of the work each time would be asked for ever.
_MOST_EPOCHS = 50


class _Postponed(Exception):
    pass


class QuestionRun(JobRun):
    question: Question

    def __init__(
        self, study: Study, queue: Queue, registry: Registry, folder: BootstrapFolder
    ) -> None:
        super().__init__(study.record, registry, folder)
        self.question, self._study, self._queue = study.question, study, queue
        self._topology = all_linked(study.question.members)

    async def run(self) -> None:
        """If a member is away, or the disk is full, the question just stays in the queue."""
        try:
            await self._persevere()
        except _Postponed:
            log.info("a question waits in the queue again", job=self.record.id)
        except Exception as error:
            if isinstance(error, InputError) and is_transient(error):
                if self.epoch:
                    self.epoch.abort("the bootstrap cannot write to its folder.", final=False)
                raise
            reason = self._explained(error)
            self._queue.fail(self._study, reason, bad_input=isinstance(error, InputError))
            if self.epoch:
                self.epoch.abort(GIVEN_UP, final=True)
            self._queue.announce(self._study)
        finally:
            self.record, self.epoch = self._study.record, None
            self.ended.set()

    def asked(self) -> dict[str, Any]:
        return self.question.for_report()

    async def _gather(self) -> set[int]:
        if self._cancelled:
            raise JobError(self._cancelled)
        if self.record.epoch - self._study.filed.first_epoch >= _MOST_EPOCHS:
            raise JobError(
                f"the question was interrupted {_MOST_EPOCHS} times. See the members' logs, mend "
                "that, and ask again."
            )
        if not self._queue.is_ready(self._study):
            raise _Postponed
        return set()

    async def _attempt(self, epoch: Epoch) -> Report:
        study, exceptions = self._study, self._study.exceptions
        report = self._report(epoch, await epoch.run(study.consents))
        self._queue.finish(study, report, epoch.answers, exceptions)
        log.info("job done", job=self.record.id, rounds=report.get("rounds"))
        committed = list[str]()
        with contextlib.suppress(PeersumError):  # the answers stand, whoever is lost now
            committed = [m.party for m, said in (await epoch.commit()).items() if said.recorded]
        self._queue.announce(study, committed)
        return report

    def _save(self, **changes: object) -> None:
        self.record = self.record.model_copy(update=changes)
        self._queue.keep(self._study, self.record)
