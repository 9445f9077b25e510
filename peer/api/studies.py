"""`peer.try_study`, and a study's answers as data frames."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from peer.api import data_frames
from peer.api.data_frames import FileOrContent, Table, given
from peer.api.threads import run_in_thread
from peer.errors import InputError
from peer.local.own_tables import OwnTables
from peer.local.rehearsal import Rehearsal
from peer.local.running import run_study
from peer.report.study_folder import write_study
from peer.store.dictionaries import read_dictionary
from peer.studies.answers import Answers
from peer.studies.study_files import Study

if TYPE_CHECKING:
    import pandas as pd


class StudyResults(Mapping[str, "pd.DataFrame"]):
    """A data frame for each analysis that came out, by its name. peersum makes these."""

    def __init__(self, answers: Answers) -> None:
        self._answers, self.id = answers, answers.question.job

    @property
    def verdicts(self) -> "pd.DataFrame":
        """Every analysis's `verdict`, any `reason`, and any other that it is too `near`."""
        import pandas as pd

        rows = [(n, v.state, v.reason, v.near) for n, (v, _, _) in self._answers.each.items()]
        return pd.DataFrame(rows, columns=["name", "verdict", "reason", "near"]).set_index("name")

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files that `peer study fetch` does."""
        write_study(self._answers, Path(folder))

    def __getitem__(self, name: str) -> "pd.DataFrame":
        verdict, result, cautions = self._answers.each[name]
        if result is None:
            raise KeyError(f"{name} has no result ({verdict.state}): {verdict.reason}")
        report = self._answers.report
        about = {"verdict": verdict.state, "cautions": [*cautions, *report["cautions"]]}
        return data_frames.as_frame(
            result, report | about, self._answers.question.planned[name].job
        )

    def __iter__(self) -> Iterator[str]:
        return (name for name, answer in self._answers.each.items() if answer.result is not None)

    def __len__(self) -> int:
        return len([*iter(self)])

    def __repr__(self) -> str:
        return f"<StudyResults {self.id}: {self._answers.tally()}>"


def try_study(
    study: FileOrContent, tables: Sequence[Table] = (), *, dictionary: FileOrContent | None = None
) -> StudyResults:
    """Rehearse a study on this machine, under a real network's rules. No one is asked.

    Each of the `tables` is a site's. With none, rows are made up from the `dictionary`.
    """
    if not isinstance(tables, list | tuple):
        raise InputError("give a list of tables, with one for each site.")
    read, said = Study.read(given(study)), list[str]()
    described = None if dictionary is None else read_dictionary(given(dictionary))
    with data_frames.as_files({f"table {k}": t for k, t in enumerate(tables, 1)}) as files:
        own = OwnTables(files, dictionary=described)
        rehearsal = Rehearsal.of(read, own, partial(data_frames.keep_warnings, said))
    for text in said:
        warnings.warn(text, stacklevel=2)
    return StudyResults(run_in_thread(partial(run_study, rehearsal, lambda _: None)))
