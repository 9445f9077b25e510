"""Which columns of a list are the two ids and the value. Real doubt is an error."""

from collections.abc import Sequence
from typing import NamedTuple

from peer.errors import InputError
from peer.readers.column_roles import Column, names_a_numbering
from peer.readers.headers import Columns
from peer.readers.pair_layout import in_doubt
from peer.readers.pairs import Meaning
from peer.text import listed

# Fewer rows than this may count up in ones by chance.
_RUN = 4


class Fields(NamedTuple):
    first: int
    second: int
    value: int | None
    time: int | None
    direction: int | None  # Gephi's Type


def choose_fields(found: Columns, meaning: Meaning) -> Fields:
    choice = _Choice(found, meaning)
    columns, value = choice.columns, None
    if given := found.sheet.how.fields:
        first, second, *rest = places = [choice.find(name) for name in given]
        if len(set(places)) < len(places):
            raise InputError(f"{found.sheet.how.fields_option} names a column twice. Drop one.")
        value = next(iter(rest), None)
    else:
        first, second = choice.ids_by_name() if found.headed else choice.ids_by_place()
        try:
            value = choice.value_by_name(first, second) if found.headed else choice.third()
        except InputError:
            if meaning.needs_value:
                raise
    others = [k for k in range(len(columns)) if k not in (first, second, value)]
    times = [k for k in others if columns[k].is_time]
    directions = [k for k in others if meaning.graph and columns[k].is_direction]
    return Fields(first, second, value, next(iter(times), None), next(iter(directions), None))


class _Choice:
    def __init__(self, found: Columns, meaning: Meaning) -> None:
        self._found, self._meaning, self.columns = found, meaning, found.each

    def find(self, name: str) -> int:
        found = self._found
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= found.top.width:
            return int(name) - 1
        choice = ", ".join([*found.names[:30], f"the numbers 1 to {found.top.width}"])
        return found.find(name, f"For {found.sheet.how.fields_option}, choose from: {choice}.")

    def ids_by_place(self) -> tuple[int, int]:
        if len(self.columns) > 2 and self.columns[0].runs(_RUN) and self._could_shift():
            raise self._running_number(0, [1, 2, 3][: len(self.columns) - 1])
        return 0, 1

    def ids_by_name(self) -> tuple[int, int]:
        columns = self.columns
        pool = [k for k, column in enumerate(columns) if column.could_be_ids()]
        if len(pool) > 2 and self._is_numbering(columns[pool[0]], [columns[k] for k in pool[1:]]):
            del pool[0]
        for roles in zip(*((column.role, column.likely_role) for column in columns), strict=True):
            firsts, seconds = ([k for k in pool if roles[k] == end] for end in ("first", "second"))
            if len(firsts) == len(seconds) == 1:
                return firsts[0], seconds[0]
        if len(pool) < 2:
            odd = next(column.name for k, column in enumerate(columns) if k not in pool)
            raise self._doubt(f"expected two columns of ids, but one is {odd!r}", [0, 1])
        a, b, *rest = pool
        if not columns[a].name:
            raise self._doubt(f"column {a + 1} has no name, and could hold ids or not", pool[:3])
        value = [*(column.is_named_value for column in columns), True].index(True)
        any_value = [value] if value < len(columns) else []
        rising = len(columns[a].cells) >= _RUN - 1 and columns[a].rises
        if rest and rising and not columns[a].role:
            keyed = names_a_numbering(columns[a].name) or rest[0] < value < len(columns)
            if keyed or (columns[a].runs(_RUN - 1) and self._could_shift()):
                raise self._running_number(a, [b, *rest, *any_value][:3])
        before = [k for k in rest if k < value or value < b]
        rivals = [k for k in before if columns[k].is_named_id or columns[k].has_telling_role]
        if rivals or (before and _say_the_same(columns[a], columns[b])):
            doubt = f"the ids could be any two of {self._named([a, b, *(rivals or before)])}"
            raise self._doubt(doubt, [a, (rivals or before)[0], *any_value])
        told = [columns[k].role if columns[k].has_telling_role else None for k in (a, b)]
        swapped = told in (["second", None], [None, "first"])
        return (b, a) if swapped else (a, b)

    def third(self) -> int | None:
        if len(self.columns) < 3 or self.columns[2].is_direction:
            return None
        return self._unnamed_value(2, [0, 1])

    def value_by_name(self, first: int, second: int) -> int | None:
        columns, ids = self.columns, [first, second]
        rest = [k for k in range(len(columns)) if k not in ids]
        later = [k for k in rest if k > max(ids) and columns[k].could_be_value()]
        numeric = [k for k in later if not columns[k].is_text]
        for found in (
            [k for k in rest if columns[k].role == "value"],
            [k for k in rest if columns[k].is_named_value],
            [k for k in numeric[:1] if columns[k].likely_role == "value"],
        ):
            if len(found) > 1:
                found = [k for k in found if columns[k].numbers] or found[:1]
            if len(found) == 1:
                return found[0]
            if found:
                raise self._which_value(found, ids)
        if len(found := [k for k in numeric if not columns[k].holds_unix_times] or numeric[:1]) > 1:
            raise self._which_value(found, ids)
        if not found and later:
            name = self._named(later[:1])
            doubt = f"{name} holds text, so it cannot be the {self._meaning.value}"
            if self._meaning.gaps == "skipped":  # the job cannot do without
                raise self._found.top.line.error(f"{doubt}. Write it as numbers.")
            raise self._doubt(doubt, ids, "Write it as numbers, or to do without it, give")
        return self._unnamed_value(found[0], ids) if found else None

    def _unnamed_value(self, k: int, ids: list[int]) -> int:
        column, value = self.columns[k], self._meaning.value
        if column.holds_unix_times or column.runs(_RUN + 1):
            what = "Unix times" if column.holds_unix_times else "a running number"
            raise in_doubt(
                self._found,
                f"{self._named([k])} could hold {what} or the {value}",
                f"To do without it, give {{}} {_numbers(ids)}. To take it for the {value}, give "
                f"{{}} {_numbers([*ids, k])}",
                f"Remove it, or give it the heading {value}",
            )
        return k

    def _is_numbering(self, column: Column, others: Sequence[Column]) -> bool:
        """Whether it numbers the rows, beside two columns that are plainly ids."""
        if not column.name and (column.rises or self._found.top.line.text[0] == '"'):
            return True
        numbering = names_a_numbering(column.name)
        if not (column.rises if numbering else column.runs(_RUN - 1) and not column.role):
            return False
        plain = [end.likely_role in ("first", "second") or end.is_named_id for end in others[:2]]
        return all(plain) or (numbering and all(end.is_text for end in others[:2]))

    def _could_shift(self) -> bool:
        """Whether the columns after the first would make a list of pairs too."""
        _, second, third, *more = self.columns
        comments = self._found.sheet.opening_comments()
        if second.runs(_RUN) or any(comment[0] == "%" for comment in comments):
            return False
        if second.is_text and third.is_text:
            return True
        if not (second.numbers and third.numbers and all(map(float.is_integer, third.numbers))):
            return bool(more and third.is_text and more[0].numbers)
        if more and more[0].numbers and not more[0].holds_unix_times:
            return True
        ends = [set(column.numbers) for column in self.columns[:3]]
        # A list of edges seldom has loops, or far more sources than targets.
        loopless = all(a != b for a, b in zip(second.cells, third.cells, strict=True))
        few = len(ends[0]) > 2 * len(ends[1])
        apart = ends[0].isdisjoint(ends[1]) or len(ends[2]) > 10 or loopless or few
        span = max(ends[1]) - min(ends[1])
        alike = all(abs(end(ends[1]) - end(ends[2])) <= span / 3 for end in (min, max))
        return self._meaning.graph and apart and alike and not ends[1].isdisjoint(ends[2])

    def _running_number(self, k: int, others: list[int]) -> InputError:
        return self._doubt(f"{self._named([k])} could hold ids, or just number the rows", others)

    def _which_value(self, found: list[int], ids: list[int]) -> InputError:
        doubt = f"the {self._meaning.value} could be any of {self._named(found)}"
        return self._doubt(doubt, [*ids, found[-1]])

    def _doubt(self, doubt: str, example: list[int], lead: str = "") -> InputError:
        meaning = self._meaning
        roles = f"the {meaning.first}, the {meaning.second} and any {meaning.value}"
        lead = lead or f"Name the columns of {roles}, as in"
        otherwise = "Keep just the columns that are needed, under the header from,to"
        return in_doubt(self._found, doubt, f"{lead} {{}} {_numbers(example)}", otherwise)

    def _named(self, places: Sequence[int]) -> str:
        return listed([name_of(self._found, k) for k in places])


def name_of(columns: Columns, k: int) -> str:
    return columns.body.name(k) if any(columns.names[k : k + 1]) else f"column {k + 1}"


def _say_the_same(a: Column, b: Column) -> bool:
    """As an id and its name do."""
    pairs = set(zip(a.cells, b.cells, strict=True))
    return 1 < len(pairs) == len(set(a.cells)) == len(set(b.cells)) < len(a.cells) - 1


def _numbers(places: Sequence[int]) -> str:
    return ",".join(str(k + 1) for k in places)
