"""One column's entry in the dictionary, from all the files that have it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from pydantic import ValidationError

from peer.arrays import Floats
from peer.errors import InputError
from peer.net.dictionary import MOMENTS, Constraints, Kind, Variable, seconds
from peer.net.model import describe
from peer.readers.arrow import pa
from peer.readers.numerals import rough_value
from peer.stats import dates
from peer.stats.dictionary.cells import Cells
from peer.stats.dictionary.checking import check_column
from peer.stats.dictionary.draft_ids import hints_at_ids, numbers_are_ids, texts_are_ids
from peer.stats.dictionary.draft_levels import Counts, are_numbers, levels_of, settle
from peer.stats.dictionary.faults import Fault, listing
from peer.stats.dictionary.moments import ZONES
from peer.stats.dictionary.numbers import plain_numbers, unit_advice
from peer.stats.dictionary.spellings import (
    USUAL_MISSING,
    are_one_style,
    is_grouped,
    truth_of,
    unit_of,
    usual_unit,
    whole,
)
from peer.text import Say, folded, listed

_SAMPLE = 2000
_MOST_VALUES = 256
_FIRST_MOMENT, _LAST_MOMENT = seconds(datetime.min), seconds(datetime.max) - 1
# Codes are few. So few numbers that a file holds as text could be either.
_FEW, _MONTHS = 40, 12
_PADDED = re.compile(r"0\d+(\.\d+)?")
_BAND = re.compile(r"\d+(\+| ?- ?\d+)?|[<>≤≥]=? ?\d+")


def draft_column(name: str, files: Sequence[Cells], say: Say) -> tuple[Variable, list[Floats]]:
    """With each file's values. It has every level, and the true range. A doubt is an InputError."""
    given = next((cells.mapping.type for cells in files if cells.mapping.type), None)
    # Codes such as 250.1 must have no say in a file's decimal mark.
    numeric = given in (None, "number")
    plain = [plain_numbers(cells, USUAL_MISSING) if numeric else None for cells in files]
    try:
        variable = Variable(name=name, **_entry(name, given, files, plain, say))
    except ValidationError as error:
        fault = " ".join(describe(error)).strip()
        raise InputError(f"{files[0].origin.path}, column {name[:40]!r}: {fault}.") from None
    faults: list[Fault] = []
    values = [
        check_column(cells, variable, None, faults, say, numbers)
        for cells, numbers in zip(files, plain, strict=True)
    ]
    if faults:
        raise _strays(faults, variable)
    return _with_range(variable, values), values


def _entry(
    name: str, given: str | None, files: Sequence[Cells], plain: Sequence[Floats | None], say: Say
) -> dict[str, Any]:
    if given in ("id", "number") or any(cells.mapping.convert for cells in files):
        return {"type": "string" if given == "id" else "number"}
    numbers = [values for values in plain if values is not None]
    is_category = given == "category" or any(cells.is_labelled for cells in files)
    if len(numbers) == len(files) and not is_category:
        if numbers_are_ids(name, numbers):
            return {"type": "string"}
        if not _are_codes(files, numbers, say):
            return {"type": "number"}
        is_category = True
    if not is_category and (kind := _typed_moments(files)):
        return {"type": kind}
    each = [*map(_present, files)]
    if not given and (truths := _truths(each)):
        return truths
    if not is_category and (kind := _moments(files, each)):
        return {"type": kind}
    labelled = all(cells.is_labelled for cells in files)
    are_ids = not given and texts_are_ids(name, each, labelled=labelled)
    if not is_category and _mostly_numbers(each) and not (are_ids and hints_at_ids(name)):
        return {"type": "number"}
    if are_ids:
        _check_units(files, each)
        return {"type": "string"}
    if not (levels := levels_of(files, each, say)):
        return {"type": "number"}
    if are_numbers(levels) and max(abs(float(level)) for level in levels) <= 2**53:
        return {"type": "number", "constraints": {"enum": [*map(float, levels)]}}
    return {"type": "string", "constraints": {"enum": levels}}


def presumed_kind(files: Iterable[Cells]) -> Kind:
    """Of a column that is unsettled. Numbers with a mistake among them must not be passed over."""
    amounts = (_mostly(_is_amount, _present(cells)) for cells in files)
    return "number" if any(amounts) else "category"


def _is_amount(text: str) -> bool:
    return bool(_is_number(text) or unit_of(text)) and not dates.looks_like_moment(text)


def _present(cells: Cells) -> Counts:
    kept = {*cells.mapping.levels.values()}
    return {
        text: rows
        for text, rows in cells.distinct.counts().items()
        if text not in USUAL_MISSING or cells.has_nulls or text in kept
    }


def _are_codes(files: Sequence[Cells], numbers: Sequence[Floats], say: Say) -> bool:
    """Whether their spelling says more than their values, as in 042, or 250.1 beside 250.10."""
    for cells, values in zip(files, numbers, strict=True):
        largest = max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0))
        if largest > 2**53 and any(re.fullmatch(r"\d{16,}", t) for t in _sample(cells)):
            return True
        if not cells.is_text or not _repeats(values):
            continue
        texts = [*_present(cells)]
        if padded := next(filter(_PADDED.fullmatch, texts), None):
            long = len(padded.partition(".")[0]) > 2  # 05 is as often an age or an hour
            if len(texts) <= (_FEW if long else _MONTHS):
                say(f"took {cells.name[:40]!r} for codes, since some begin with 0")
                return True
            if long:
                raise _either(cells, padded, f"{padded[:40]!r} could be a code, or a padded")
        seen: dict[str, str] = {}
        for text in filter(re.compile(r"\d+\.\d+").fullmatch, texts):
            if (other := seen.setdefault(text.rstrip("0"), text)) == text:
                continue
            if len(texts) <= _FEW and all(re.fullmatch(r"\d{3}(\.\d\d?)?", t) for t in texts):
                return True  # as ICD-9's are
            raise _either(
                cells, text, f"{text[:40]!r} and {other[:40]!r} could be two codes, or one"
            )
    if all(cells.declared_text for cells in files):
        pooled = np.concatenate(numbers)
        found = np.unique(pooled[~np.isnan(pooled)])
        if 2 < len(found) <= min(_FEW, len(pooled) / 3) and (found == np.floor(found)).all():
            cells = next(cells for cells in files if _present(cells))
            text = next(iter(_present(cells)))
            raise _either(
                cells, text, f"{text[:40]!r} is saved as text, so it could be a code or a"
            )
    return False


def _either(cells: Cells, text: str, doubt: str) -> InputError:
    return InputError(
        f"{cells.first(text)}: {doubt} number. To say which, {settle(cells, 'category')}, or "
        'type = "number". Or describe the column in a --dictionary.'
    )


def _repeats(values: Floats) -> bool:
    """Listing the distinct ones of a long column of measurements would double the time."""
    return len(values) <= _SAMPLE or len(np.unique(values[:_SAMPLE])) <= _SAMPLE // 2


def _sample(cells: Cells) -> list[str]:
    return [str(cell) for cell in cells.array.drop_null()[:_SAMPLE].to_pylist()]


def _typed_moments(files: Sequence[Cells]) -> str | None:
    """A long column of times need not become text to be told for what it is."""
    kinds = [cells.array.type for cells in files]
    if not all(map(pa.types.is_timestamp, kinds)) or len({bool(kind.tz) for kind in kinds}) > 1:
        return None
    return "datetime" if any(dates.has_time(t) for cells in files for t in _sample(cells)) else None


def _truths(each: Sequence[Counts]) -> dict[str, Any] | None:
    """Yes and no stay levels, as they are in R, unless true and false are commoner."""
    if not any(each) or not all(map(are_one_style, each)):
        return None
    if any({*map(folded, counts)} == {"f"} for counts in each):
        return None  # it may be a site with only women
    pooled = sum(map(Counter, each), Counter[str]())
    commonest = {bool(truth_of(text)): text for text, _ in reversed(pooled.most_common())}
    words = {folded(whole(text)) for text in pooled}
    if len(words) == len(commonest) and not words <= {"true", "false"}:
        return None  # the files agree, so these are levels like any others
    if len(commonest) == 2 and {*map(folded, commonest.values())} in ({"no", "yes"}, {"n", "y"}):
        return {"type": "string", "constraints": {"enum": [commonest[False], commonest[True]]}}
    return {"type": "boolean"}


def _moments(files: Sequence[Cells], each: Sequence[Counts]) -> str | None:
    """If one file has dates, the others' cells must be dates too."""
    if any(cells.mapping.date_format and _fits_pattern(cells) for cells in files):
        patterns = "".join(cells.mapping.date_format or "" for cells in files)
        if "%y" not in patterns.lower():
            return "time"
        timed = "%M" in patterns
        return "datetime" if timed or any(dates.has_time(t) for c in each for t in c) else "date"
    if not any(_mostly(dates.looks_like_moment, counts) for counts in each):
        return "time" if any(_mostly(dates.looks_like_time, counts) for counts in each) else None
    if not any(dates.has_time(text) for counts in each for text in counts):
        return "date"
    zoned = {
        bool(cells.mapping.time_zone) or dates.has_zone(next(iter(counts))): cells
        for cells, counts in zip(files, each, strict=True)
        if counts
    }
    if len(zoned) > 1:
        raise InputError(
            f"the times in {files[0].name[:40]!r} have a zone in {zoned[True].origin.path}, and "
            f"none in {zoned[False].origin.path}. {ZONES}"
        )
    return "datetime"


def _fits_pattern(cells: Cells) -> bool:
    def fits(text: str) -> bool:
        try:
            return bool(datetime.strptime(text, cells.mapping.date_format or ""))
        except (ValueError, LookupError):
            return False

    return _mostly(fits, _present(cells))


def _mostly(test: Callable[[str], object], counts: Counts) -> bool:
    some = [*counts][:_SAMPLE]
    return 2 * sum(map(bool, map(test, some))) > len(some)


def _mostly_numbers(each: Sequence[Counts]) -> bool:
    """The rest are then faults. A word among numbers must not make a category of them."""
    pooled = sum(map(Counter, each), Counter[str]())
    if (
        len(pooled) <= _MONTHS
        and all(map(_BAND.fullmatch, pooled))
        and any(t.endswith("+") for t in pooled)
    ):
        return False  # such as 0, 1, 2 and 3+
    numeric = [rows for text, rows in pooled.items() if _is_number(text)]
    return 2 * len(numeric) > len(pooled) or 2 * sum(numeric) > pooled.total()


def _is_number(text: str) -> bool:
    return not text.isalpha() and (rough_value(text) is not None or is_grouped(text))


def _check_units(files: Sequence[Cells], each: Sequence[Counts]) -> None:
    """Amounts such as $20.50 are all different too, and are no ids."""
    for cells, counts in zip(files, each, strict=True):
        if unit := usual_unit([*counts][:_SAMPLE]):
            text = next(text for text in counts if unit_of(text) == unit)
            problem = f"{text[:40]!r} has {unit!r} beside its number"
            raise InputError(f"{cells.first(text)}: {problem}. {unit_advice(cells, unit)}")


def _strays(faults: Sequence[Fault], variable: Variable) -> InputError:
    cells, what = faults[0].cells, "number" if variable.is_numeric else variable.type
    files = listed([*dict.fromkeys(str(fault.cells.origin.path) for fault in faults)], 5)
    advice = [f"If the column is a category, {settle(cells, 'category')}."]
    if not any(fault.rows.any() for fault in faults):
        advice.append(
            "If the line below the header only describes the columns, remove it, or put "
            f"label_rows = 1 in a --mapping {cells.origin.path}=FILE."
        )
    return listing(faults, f"of {files} cannot be read, in a column of {what}s", *advice)


def _with_range(variable: Variable, each: Sequence[Floats]) -> Variable:
    if variable.typed.kind not in ("number", *MOMENTS):
        return variable
    low = min(np.fmin.reduce(values, initial=np.inf) for values in each)
    high = max(np.fmax.reduce(values, initial=-np.inf) for values in each)
    if low > high:
        return variable
    if variable.type != "number":
        if not _FIRST_MOMENT <= low <= high <= _LAST_MOMENT:  # a zone can take one beyond
            return variable
        ends = [_written(variable.type, end) for end in (np.floor(low), np.ceil(high))]
        limits = Constraints(minimum=ends[0], maximum=ends[1])
        return Variable(name=variable.name, type=variable.type, constraints=limits)
    found = np.zeros(0)
    if all(map(_repeats, each)):
        found = np.unique(np.concatenate([*map(np.unique, each)]))
        found = found[~np.isnan(found)]
    fractional = any((np.floor(values) < values).any() for values in [each[0][:_SAMPLE], *each])
    return Variable(
        name=variable.name,
        type="number" if fractional else "integer",
        constraints=Constraints(minimum=float(low), maximum=float(high)),
        values=tuple(found.tolist()) if len(found) <= _MOST_VALUES else (),
    )


def _written(kind: str, cell: float) -> str:
    if kind == "time":
        return str((datetime.min + timedelta(seconds=min(cell, 86399.999999))).time())
    moment = datetime(1970, 1, 1) + timedelta(seconds=cell)
    return str(moment.date()) if kind == "date" else moment.isoformat()
