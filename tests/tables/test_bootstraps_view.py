"""The bootstrap's traffic, folder and log hold no result."""

import numpy as np
import pytest
import structlog

from peer.net import frames
from peer.net.messages import Finished
from peer.net.round_messages import Batch, Posts
from tests.support.leaks import lift_the_veil, opened_totals, shows
from tests.support.networks import Wiretap
from tests.support.tables import consortium
from tests.tables.test_questions import install


@pytest.mark.parametrize("protected", [True, False])
async def test_neither_an_answer_nor_a_total(tmp_path, monkeypatch, protected):
    if not protected:  # the control
        lift_the_veil(monkeypatch)
        monkeypatch.setattr("peer.crypto.streams.Seal.close", lambda _, content: content)
        monkeypatch.setattr("peer.crypto.streams.Seal.open", lambda _, box: box)
    tap = Wiretap(monkeypatch)
    with structlog.testing.capture_logs() as logs:
        async with consortium(tmp_path) as network:
            install(network)
            fit, _ = await network.check_fit(share=True)
            await network.check_fit()  # whose replies hold addends, in boxes of the same size
            mean, _ = await network.ask({"columns": ("age",)}, job="mean")
    seen = [message for message in tap.messages if not isinstance(message, Batch | Posts)]
    traffic = b"".join(map(frames.pack, seen))
    assert shows(traffic, fit.values, 6) == shows(traffic, mean.values, 6) == (not protected)
    total = sum(frame.age.sum() for frame in network.frames.values())
    for value in (total, 72):
        assert np.isclose(opened_totals(tap), value).any() == (not protected)

    folder = b"".join(file.read_bytes() for file in network.home.path.rglob("*.*"))
    results = np.r_[fit.values, mean.values]
    assert shows(folder, results) == (not protected)  # the answers wait there
    assert not shows(repr(logs).encode(), results) and "job submitted" in repr(logs)
    assert shows(network.own(3).result_file.read_bytes(), results)
    assert {
        len(answer.box) for done in tap.of_kind(Finished) for answer in done.answers.values()
    } == {4096 + 16 * protected}
