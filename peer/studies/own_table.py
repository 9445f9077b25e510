"""One version of a member's table, as a question reads it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from peer.arrays import Indices
from peer.net.dictionary import Dictionary
from peer.store.frames import Frame
from peer.store.registered import Registered, TableStore
from peer.store.row_numbers import Marks, marks_of


@dataclass(frozen=True)
class OwnTable:
    store: TableStore
    name: str
    version: Registered
    asked: Dictionary  # the question's

    def frame(self, dictionary: Dictionary) -> Frame:
        from peer.stats.dictionary.stored_tables import stored_frame  # it loads Arrow

        return stored_frame(self.name, self.version, self._file, dictionary)

    def people(self) -> Indices | None:
        """Each row's person, from 0, if the table's dictionary or the question's names them."""
        for dictionary in filter(None, (self.version.published, self.asked)):
            if (name := dictionary.person) and self.version.heading_of(name):
                serials = self.frame(dictionary.only([name])).columns[name]
                # A row with no id is a person of its own.
                return np.unique(serials, return_inverse=True, equal_nan=False)[1]
        return None

    def marks(self) -> tuple[dict[str, Marks], Indices]:
        """For `Books.follow`. The more columns, the surer the match."""
        dictionary = self.version.published or self.asked
        names = [name for name in dictionary.variables if self.version.heading_of(name)]
        people = self.people()
        each = np.arange(self.version.rows) if people is None else people
        return marks_of(self.frame(dictionary.only(names))), each

    @cached_property
    def _file(self) -> Path:
        return self.store.sound_file(self.name, self.version)
