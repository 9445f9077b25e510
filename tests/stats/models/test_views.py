"""What one peer reads and is sent in `cox` and `survival`, under a real network's rules."""

from collections import Counter

import numpy as np
import pytest

from peer.sealed.channels import Channels
from peer.stats.survival import curves
from tests.stats.models.test_survival import trial
from tests.support.statistics import unevenly
from tests.support.studies import Sites
from tests.support.tables import schema_of
from tests.support.views import Views

ROWS = trial()[["months", "died", "age", "arm"]]
SCHEMA = schema_of(ROWS)
SCHEMA["fields"][0] |= {"type": "integer", "constraints": {"minimum": 0, "maximum": 127}}
ASKED = {
    "cox": {"job": "cox", "formula": "Surv(months, died) ~ age + strata(arm)", "errors": "robust"},
    "survival": {"job": "survival", "formula": "Surv(months, died) ~ arm", "times": [6]},
}
# Other times, risk sets and groups' sizes, with the same order within each arm, and so one fit.
TWIN = ROWS.assign(
    months=2 * ROWS.months + np.where(ROWS.arm == "a", -1, 3),
    arm=ROWS.arm.map({"a": "b", "b": "a"}),
)


def view(folder, rows, job):
    """Peer 1's readings, and the size of each message that it got."""
    with pytest.MonkeyPatch.context() as patch:
        views, sizes = Views(patch), Counter()
        for name in ("up", "down", "across"):
            patch.setattr(Channels, name, measured(getattr(Channels, name), sizes))
        sites = Sites(folder, unevenly(rows), SCHEMA, share=False, seed=bytes(32))
        assert sites.study(a=ASKED[job])["a"].verdict.state == "exact"
    readings = [read for read in views.reads[1] if isinstance(read.value, np.ndarray | np.generic)]
    return sorted(readings, key=lambda read: read.site), sizes


def measured(exchange, sizes):
    async def watched(channels, label, *given):
        got = await exchange(channels, label, *given)
        if channels.peer == 1:
            sizes.update((label, sender, len(payload)) for sender, payload in got.items())
        return got

    return watched


def differences(folder, job):
    (first, sizes), (second, twins) = (
        view(folder / str(k), rows, job) for k, rows in enumerate((ROWS, TWIN))
    )
    assert [read.site for read in first] == [read.site for read in second] and len(first) > 10
    pairs = zip(first, second, strict=True)
    found = {a.site for a, b in pairs if not np.allclose(a.value, b.value, 0, 1e-9)}
    return found | ({"sizes"} if sizes != twins else set())


@pytest.mark.parametrize("job", ASKED)
def test_a_peer_cannot_tell_two_cohorts_with_other_times_and_groups_apart(tmp_path, job):
    assert ROWS.arm.value_counts().nunique() == 2
    assert not differences(tmp_path, job)


def test_it_could_if_the_risk_sets_were_opened(tmp_path, monkeypatch):
    log_rank = curves.KaplanMeier.log_rank

    async def opening(it):
        await it.at_risk.committee.open_to_all(it.at_risk)
        return await log_rank(it)

    monkeypatch.setattr(curves.KaplanMeier, "log_rank", opening)
    assert differences(tmp_path, "survival") == {opening.__qualname__}


def test_it_could_if_a_site_sent_only_the_cells_up_to_the_last_event(tmp_path, monkeypatch):
    log_rank = curves.KaplanMeier.log_rank

    async def sending(it):
        committee = it.at_risk.committee
        await committee.rows(await committee.stack(n := int(it.sets.last.max())), np.ones((n, 1)))
        return await log_rank(it)

    monkeypatch.setattr(curves.KaplanMeier, "log_rank", sending)
    assert differences(tmp_path, "survival") == {"sizes"}
