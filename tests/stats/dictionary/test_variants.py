"""One site's file among three, as people and spreadsheets save it."""

import numpy as np
import pandas as pd
import pytest

from tests.stats.dictionary.support import typed, written
from tests.support.statistics import clinic
from tests.support.tables import cells_of

FRAME = clinic()[["age", "ward", "smoker", "dose"]][:90].round(3)
FRAME = FRAME.assign(
    ward=FRAME.ward.replace("north", "Réanimation"),
    dose=FRAME.dose.where(np.arange(90) % 7 > 0),
    seen=pd.date_range("2021-01-03", periods=90, freq="5D"),
)


def saved(frame=FRAME[2::3], **options):
    return frame.to_csv(index=False, **options)


VARIANTS = {
    **{f"parted by {sep!r}": saved(sep=sep) for sep in ";\t|"},
    "decimal commas": saved(sep=";", decimal=","),
    "all in quotes": saved(quoting=1),
    "row numbers": FRAME[2::3].to_csv(),
    "capitals": saved().upper(),
    "spaces": saved().replace(",", " , "),
    "other order": saved(FRAME[2::3][["seen", "dose", "smoker", "ward", "age"]]),
    "no accents": saved().replace("é", "e"),
    "accents apart": saved().replace("é", "e\u0301"),
    **{code: saved().encode(code) for code in ("cp1252", "utf-8-sig", "utf-16")},
    **{form: saved(date_format=form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y")},
    **{form: saved(date_format=form) for form in ("%Y%m%d", "%B %d, %Y", "%Y-%m-%d 00:00:00")},
    **{f"missing as {word}": saved(na_rep=word) for word in ("NA", ".", "NULL", "#N/A")},
    **{yes: saved().replace("True", yes).replace("False", no) for yes, no in ("10", "YN", "tf")},
    "windows": saved(lineterminator="\r\n"),
    "empty rows": saved().replace("\n", "\n\n,,,,\n"),
    "a title": "Export of the ward's patients\n\n" + saved(),
    "a padded title": "Export,,,,\n,,,,\n" + saved(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_it_gives_the_same_rows(tmp_path, name):
    def rows(last):
        found = typed(written(tmp_path, saved(FRAME[::3]), saved(FRAME[1::3]), last))
        return found.dictionary, [*map(cells_of, found.frames)]

    assert rows(VARIANTS[name]) == rows(saved())
