"""A summary's figures about the whole, in words. Its tables are grids."""

from typing import Any

from peer.report.grids import figure, is_table
from peer.store.results import Summary
from peer.text import printable

_NAMES = {
    "aic": "AIC",
    "r_squared": "R²",
    "adjusted_r_squared": "adjusted R²",
    "epsilon": "ε",
    "auc": "AUC",
    "log_rank": "log-rank χ²",
    "log_rank_df": "log-rank df",
    "ratio": "estimates are",
    "errors": "standard errors",
}
_MOST_LISTED = 12
_LINE = 100


def summary_items(summary: Summary) -> list[tuple[str, str]]:
    """Matrices are left to the summary's file."""
    texts = {
        name: _spelt(value, "not reached or withheld" if name == "medians" else "withheld")
        for name, value in summary.items()
        if value not in (None, [], {})
        and not (isinstance(value, list) and (is_table(value) or isinstance(value[0], list)))
    }
    if "ratio" in texts:
        texts["ratio"] += "s, with the standard errors of their logarithms"
    if texts.keys() >= {"auc", "auc_low", "auc_high"}:
        texts["auc"] += f" ({texts.pop('auc_low')} to {texts.pop('auc_high')})"
    return [(_NAMES.get(name, name.replace("_", " ")), text) for name, text in texts.items()]


def summary_lines(summary: Summary) -> list[str]:
    lines: list[str] = []
    for name, value in summary_items(summary):
        if lines and len(joined := f"{lines[-1]}; {name} {value}") <= _LINE:
            lines[-1] = joined
        else:
            lines.append(f"{name} {value}")
    return lines


def _spelt(value: Any, unknown: str) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{printable(key)}: {_spelt(own, unknown)}" for key, own in value.items())
    if isinstance(value, list):
        first = (_spelt(own, unknown) for own in value[:_MOST_LISTED])
        return ", ".join([*first, *["…"] * (len(value) > _MOST_LISTED)])
    if value is None:
        return unknown
    return printable(value) if isinstance(value, str) else figure(value)
