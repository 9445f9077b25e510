"""The key dealer as a process."""

import json
import signal

import pytest

from tests.support.commands import wait_until
from tests.support.folders import allow
from tests.support.reference import (
    direct,
    dominant,
    error,
    save_matrix,
)


@pytest.mark.slow
def test_the_dealer_is_needed_once(deployment, tmp_path, small_keys):
    matrix = dominant(4, density=1)
    deployment.split(save_matrix(tmp_path / "a.mtx", matrix), "--key-bits", 512, "--no-strict")
    deployment.start()
    assert "peers 1, 2, 3, 4 refused" in deployment.submit("--scheme", "none", expect=3).stderr
    assert "`keydealer start" in deployment.submit("--scheme", "paillier", expect=3).stderr

    arguments = ("start", "--dir", "keydealer", "--bootstrap", deployment.address)
    dealer = deployment.spawn("dealer", "keydealer", *arguments)
    wait_until(lambda: deployment.status()["dealer_online"])
    report = tmp_path / "report.json"
    for dealt in (True, False):
        deployment.submit("--scheme", "paillier", "--report", report)
        assert json.loads(report.read_text())["keys_dealt"] == dealt
        assert error(deployment.solution(), direct(matrix)) < 1e-10
        dealer.send_signal(signal.SIGTERM)
        assert dealer.wait(30) == 0
    allow(deployment.folder, min_threshold=2)
    other = deployment.submit("--scheme", "paillier", "--threshold", 2, expect=3)
    assert "no Paillier keys for these committees" in other.stderr

    (stored,) = deployment.folder.glob("peer-2/keys/*")
    share = json.loads(stored.read_text())["keys"][0]["share"]
    assert stored.stat().st_mode & 0o777 == 0o600 and "dealing" in deployment.log("dealer")
    holders = [f for f in tmp_path.rglob("*") if f.is_file() and share.encode() in f.read_bytes()]
    assert holders == [stored]
