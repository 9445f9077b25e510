"""Made-up results, and analyses that only draw them."""

from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np

from peer.net.question import Verdict
from peer.stats.analysis import Analysis
from peer.stats.charts import Curve, Curves, Figure, Forest, Layout
from peer.store.results import Result
from peer.studies.answers import Answer, Answers

MARKUP = "</text><script>x</script>&amp;\x1b[2J\x00\u202e"
SHOWN = r"</text><script>x</script>&amp;\x1b[2J\x00\u202e"
REPORT = {"job": "glm", "id": "1f", "peers": 3, "query": {}, "cautions": []}


def forest(rows, ratios=True, axis="odds ratio"):
    values, low, high = np.array([*rows.values()], float).reshape(-1, 3).T
    return Forest("forest", axis, [*rows], values, low, high, ratios)


def survival(labels, times, note=""):
    x, curves = np.array(times, float), []
    for k, label in enumerate(labels):
        y = np.exp(-x / x[-1] * (0.4 + 2 * k / len(labels)))
        margin = 0.15 * np.sqrt(y * (1 - y))
        curves.append(Curve(label, x, y, y - margin, y + margin, np.round(300 * y**2)))
    return Curves("survival", "days", "survival", curves, note)


def calibration():
    x = np.array([0.04, 0.07, 0.11, 0.16, 0.27])
    y = np.array([0.05, np.nan, 0.09, 0.19, 0.25])
    curve = Curve("all", x, y, y * 0.7, y * 1.35)
    return Curves("calibration", "predicted risk", "observed risk", [curve], "AUC 0.71", True)


def fit(level="b"):
    test = {"term": level, "df": 2, "statistic": 7.1, "p_value": None}
    risk = {"level": level, "value": -0.1, "std_error": 0.027, "low": -0.153, "high": None}
    summary = {
        "ratio": "odds ratio",
        "rows_used": 602,
        "auc": 0.71,
        "auc_low": 0.65,
        "auc_high": 0.77,
        "medians": {"1": 270.0, level: None},
        "contrasts": [],
        "joint_tests": [test],
        "risk_difference": [risk],
    }
    values = np.array([[0.49, 0.25, 0.3, 0.81], [1.02, 0.011, 0.998, 1.042]])
    headings = ["id", "value", "std_error", "low", "high"]
    return Result([f"rx[T.{level}]", "age"], values, headings=headings, summary=summary)


class Fit(Analysis):
    @classmethod
    def charts(cls, result) -> list[Figure]:
        rows = dict(zip(result.ids, result.values[:, [0, 2, 3]], strict=True))
        return [forest(rows), *[calibration()] * ("auc" in result.summary)]

    def in_words(self):
        return "a stand-in"

    def studied(self):
        return []

    async def prepare(self, cohort):
        raise AssertionError("it only draws")


class TableOne(Fit):
    @classmethod
    def layout(cls, result):
        rows = [["age, mean (SD)", "61.2 (9.4)", "0.31"], ["ward, n (%)", "", "0.02"]]
        rows += [[str(result.ids[0]), f"{k} (12.0%)", ""] for k in range(40)]
        header = ["", f"{result.ids[0]} (n = 307)", "p"]
        return Layout(header, rows, [k > 1 for k in range(42)], [f"Of {result.ids[0]}."])


def study(monkeypatch, **results):
    """Each is an analysis and its result, or None for one that is held."""
    analyses = {name: analysis() for name, (analysis, _) in results.items()}
    for module in ("study", "study_folder"):
        monkeypatch.setattr(f"peer.report.{module}.analyses_of", lambda _: analyses)
    question = SimpleNamespace(
        job="1f",
        plan=None,
        asked=0,
        members=[1, 2, 3],
        settings=SimpleNamespace(job="study"),
        planned=dict.fromkeys(results, SimpleNamespace(job="glm", query={})),
    )
    each = {
        name: Answer(Verdict(state="exact" if result else "held"), result, ["few events"])
        for name, (_, result) in results.items()
    }
    return Answers(question, {"job": "study", "cautions": [], "rehearsed": "tables"}, each, None)


def elements(markup, tag):
    return [*ElementTree.fromstring(markup).iterfind(f".//{{*}}{tag}")]


def texts(markup):
    return [text.text for text in elements(markup, "text")]
