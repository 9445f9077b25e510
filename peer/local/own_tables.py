"""Tables that are all on this machine, whose holder is every operator."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from peer.daemon.registering import packed
from peer.errors import InputError
from peer.net.dictionary import Dictionary
from peer.readers.files import Source
from peer.readers.options import PLAIN, Reading
from peer.stats.dictionary.mappings import SiteMapping
from peer.store.registered import Examined
from peer.text import Say, listed

if TYPE_CHECKING:
    from peer.stats.dictionary.table_files import TableFile
    from peer.stats.dictionary.whole_tables import TypedTables


@dataclass(frozen=True)
class OwnTables:
    sources: Sequence[Source]
    how: Reading = PLAIN
    dictionary: Dictionary | None = None  # or else one is drafted from them all
    mappings: Mapping[int, SiteMapping] = field(default_factory=dict)  # by place, from 0

    def typed(
        self,
        names: Sequence[str] | None,
        say: Say,
        *,
        in_all: bool = False,
        allowed: Collection[str] | None = None,
    ) -> "TypedTables":
        """Those columns, or else all that are `allowed`. With `in_all`, no file may lack one."""
        # These load Arrow, which most commands do without.
        from peer.stats.dictionary.table_files import TableFile
        from peer.stats.dictionary.whole_tables import TypedTables

        if in_all:
            self.check_distinct()
        files = [
            TableFile.open(source, self.how, self.mappings.get(k))
            for k, source in enumerate(self.sources)
        ]
        if names is None:
            names = [n for n in self._names(files, in_all, say) if allowed is None or n in allowed]
        for name in names:
            lacking = [file for file in files if not file.has(name)]
            if lacking and (in_all or len(lacking) == len(files)):
                raise lacking[0].lacks(repr(name[:40]))
        return TypedTables.read(files, self.dictionary, names, say)

    def check_distinct(self) -> None:
        if len({s.resolve() if isinstance(s, Path) else s for s in self.sources}) < len(
            self.sources
        ):
            raise InputError("a table is given twice, and its rows would count twice. Drop one.")

    def for_network(self, say: Say, *, shared: bool) -> list[Examined]:
        """A draft that is `shared` with other people must not show them a rare level."""
        from peer.stats.dictionary.publishing import publishable

        typed = self.typed(None, say)
        for warning in typed.warnings():
            say(warning)
        if self.dictionary or not shared:
            return self.examined(typed)
        coarse = publishable(typed, say).model_copy(update={"drafted": True})
        return self.examined(replace(self, dictionary=coarse).typed(None, say))

    def examined(self, typed: "TypedTables") -> list[Examined]:
        found = []
        for k, (source, frame) in enumerate(zip(self.sources, typed.frames, strict=True)):
            found.append(packed(frame, typed.dictionary, source, self.mappings.get(k)))
        return found

    def _names(self, files: Sequence["TableFile"], in_all: bool, say: Say) -> list[str]:
        from peer.stats.dictionary.whole_tables import names_in

        names = [*self.dictionary.variables] if self.dictionary else names_in(files, say)
        if in_all and not self.dictionary:
            names = [name for name in names if not any(file.is_index(name) for file in files)]
        holders = all if in_all else any
        held = {name for name in names if holders(file.has(name) for file in files)}
        if some := [repr(name[:40]) for name in names if name not in held]:
            say(f"left out {listed(some)}, which {'some' if in_all else 'the'} tables lack")
        return [name for name in names if name in held]
