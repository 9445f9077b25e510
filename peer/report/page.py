"""Filling in the page. It is given only the public report and the audit, never a result."""

from collections.abc import Mapping
from typing import Any

import jinja2

from peer.audit.audited import Audited
from peer.audit.disclosure import doubts, sealed_at, warnings
from peer.report.figures import Curve, Network
from peer.text import printable

_MOST_LISTED = 8


def template(name: str) -> jinja2.Template:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("peer.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"n": "{:,.0f}".format, "seconds": _seconds, "name": _name, "text": printable}
    return pages.get_template(name)


def render(report: Mapping[str, Any], audited: Audited) -> str:
    job, choice = audited.job, audited.choice
    exposed = sorted((p for p in audited.peers if p.coalition), key=lambda p: (p.coalition, p.id))
    return template("page.html").render(
        report=report,
        curve=Curve.of(report["history"]),
        network=Network.of(audited),
        exposed=exposed[:_MOST_LISTED],
        named=any(peer.holds not in (None, str(peer.id)) for peer in exposed[:_MOST_LISTED]),
        summary=audited.job.summary(report),
        notes=audited.notes,
        warnings=[*warnings(job, choice.settings), *doubts(report)],
        sealed=choice.committee and sealed_at(choice.committee.threshold),
        follows=job.discloses_weights(choice.settings),
    )


def _seconds(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"


def _name(text: str) -> str:
    return printable(text if len(text) <= 100 else f"{text[:99]}…")
