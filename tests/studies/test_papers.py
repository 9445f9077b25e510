"""Three papers' tables and figures, each from one study on real daemons with every default."""

import re
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from peer.report.study_folder import write_study
from tests.stats.models.ask_r import answers
from tests.stats.models.cases import rows_of, split
from tests.studies.daemons import answers_to, hospitals
from tests.support.tables import schema_of

PAPERS, R = Path(__file__).with_name("papers"), answers()
DECLARED = {
    "district": {"type": "string"},
    "size": {"constraints": {"enum": ["<=20", "20-50", ">50"]}},
    "dtime": {"type": "integer", "constraints": {"minimum": 0, "maximum": 7305}},
    **{name: {"type": "boolean"} for name in ("hormon", "meno")},
}


def sites_of(rows, name, text):
    sites = split(rows, 4, "district" if "district" in rows else None)
    if name == "indo_rct":
        sites = [own for _, own in rows.groupby("site")]
    columns = [column for column in rows if column in re.findall(r"\w+", text)]
    fields = schema_of(rows[columns])["fields"]
    fields = [{"name": f["name"], **DECLARED.get(f["name"], f)} for f in fields]
    return [own[columns] for own in sites], {"fields": fields}


def check_table_one(found, rows, flags):
    for column in flags["columns"]:
        groups, lines = (
            [own for _, own in rows.groupby(flags["by"])[column]],
            found["(all)", column],
        )
        if "mean" in lines:
            assert abs(lines["mean"] - rows[column].mean()) < 0.1 * rows[column].sem()
            p_value = stats.f_oneway(*groups).pvalue
        else:
            p_value = stats.chi2_contingency(pd.crosstab(rows[flags["by"]], rows[column])).pvalue
        z = stats.norm.isf(np.maximum([lines["p_value"], p_value], 1e-9) / 2)
        assert z[0] == pytest.approx(z[1], abs=0.1), column


def check_model(found, r):
    """A ratio's two digits of error are its logarithm's."""
    errors = np.array(r["std_error"])
    assert (abs(np.log(found.value) - r["value"]) < 0.1 * errors).all()
    np.testing.assert_allclose(found.std_error, errors, rtol=0.06)


def check_curves(found, r):
    assert (abs(found.survival - r["survival"]).dropna() <= 0.1 * found.std_error.dropna()).all()
    assert (abs(found.at_risk - r["at_risk"]) <= 5).all() and found.survival.notna().mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["indo_rct", pytest.param("rotterdam", marks=pytest.mark.long), "Contraception"]
)
async def test_one_study_gives_a_paper(tmp_path, data, name):
    rows, file, out = rows_of(data, name), PAPERS / f"{name}.toml", tmp_path / "answers"
    async with hospitals(tmp_path, *sites_of(rows, name, file.read_text())) as network:
        write_study(found := await answers_to(network, file), out)
    assert {one.verdict.state for one in found.each.values()} == {"exact"}
    for analysis, flags in tomllib.loads(file.read_text())["analyses"].items():
        table = pd.read_csv(out / f"{analysis}.csv")
        if flags["job"] == "describe":
            check_table_one(table.set_index([*table][:3]).value.sort_index(), rows, flags)
            continue
        (check_curves if "times" in flags else check_model)(table, R[f"{name}, {analysis}"])
        assert ElementTree.parse(out / f"{analysis}.svg").findall(".//{*}text")
    assert (out / "report.html").read_text().count("<svg") == len([*out.glob("*.svg")])
