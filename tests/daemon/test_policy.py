import numpy as np
import pytest

from peer.daemon.config import read_config
from peer.errors import InputError, JobError
from peer.job_settings import make_settings
from peer.local.plan import peer_folder
from peer.net.round_messages import Batch, Contribution
from tests.support.networks import Wiretap, loopback, plan_for
from tests.support.reference import direct, dominant, error, textbook_jacobi

A = dominant(6, density=1)


@pytest.mark.parametrize(
    ("split", "submit", "reason"),
    [
        ({}, {"scheme": "none"}, "scheme none is not among"),
        ({}, {"scheme": "perturb"}, "scheme perturb is not among"),
        ({}, {"threshold": 1}, "threshold of 1 is below"),
        ({}, {"threshold": 1, "scheme": "mask"}, "threshold of 1 is below"),
        ({}, {"thresholds": {4: 1}}, "threshold of 1 is below"),
        ({"threshold": 4}, {"threshold": 3}, "below its min_threshold of 4"),
        ({}, {"start": "zero"}, "zero start"),
        ({}, {"rounds": 8}, "zero start"),
        ({"method": "auto"}, {"job": "lstsq"}, "job lstsq is not among"),
        ({}, {"scheme": "paillier", "key_bits": 1024}, "not safe"),
        ({"scheme": "perturb"}, {"noise": 1e-30}, "below its min_noise"),
        ({"processes": 3}, {"committee": "all"}, "crowded_committees"),
    ],
)
async def test_the_bootstrap_cannot_lower_a_policy(tmp_path, monkeypatch, split, submit, reason):
    tap = Wiretap(monkeypatch)
    async with loopback(plan_for(A, **split), tmp_path / "net", strict=False) as network:
        with pytest.raises(JobError, match=f"peers 1, 2.* refused the job: .*{reason}"):
            await network.submit(**submit)
        assert not tap.of_kind(Batch | Contribution)
        await network.submit()  # the control: what was asked for at the split does send
        assert tap.of_kind(Batch) and tap.of_kind(Contribution)


async def test_one_operator_is_enough_and_an_edit_takes_effect_at_once(tmp_path, monkeypatch):
    tap, config = Wiretap(monkeypatch), tmp_path / "net/peer-5/peer.toml"
    async with loopback(plan_for(A, scheme="none"), tmp_path / "net", strict=False) as network:
        config.write_text(config.read_text().replace('    "none",\n', ""))
        with pytest.raises(JobError, match=r"^peer 5 refused the job"):
            await network.submit()
        assert not tap.of_kind(Batch | Contribution)
        await network.submit(scheme="mask", thresholds={2: 5, 3: 4})
        assert error(network.solution(), direct(A)) < 1e-10


def test_one_receivers_low_threshold_lowers_only_its_senders_floors(tmp_path):
    chain = 3 * np.eye(4) + np.eye(4, k=1)
    plan_for(chain, threshold=4, thresholds={1: 1}).write(tmp_path)
    floors = [
        read_config(peer_folder(tmp_path, peer)).policy.min_threshold for peer in (1, 2, 3, 4)
    ]
    assert floors == [4, 1, 4, 4]


async def test_keys_go_with_the_trust_in_their_dealer(tmp_path, small_keys):
    async with loopback(plan_for(A, scheme="paillier", key_bits=512), tmp_path / "net") as network:
        await network.submit()
        config = tmp_path / "net/peer-3/peer.toml"
        config.write_text(config.read_text().replace("dealer =", "# dealer ="))
        with pytest.raises(JobError, match=r"peer 3 refused the job: .*set `dealer`"):
            await network.submit()


@pytest.mark.parametrize("processes", [12, 5])
async def test_an_honest_job_passes_on_a_sparse_graph(tmp_path, small_keys, processes):
    matrix = dominant(12, seed=4, density=0.17)
    plan = plan_for(matrix, processes=processes, scheme="paillier", key_bits=512, rounds=2)
    async with loopback(plan, tmp_path / "net", strict=False) as network:
        for scheme in ("paillier", "shamir", "mask"):
            await network.submit(scheme=scheme)
            assert error(network.solution(), textbook_jacobi(matrix, np.ones((12, 1)), 2)) < 1e-13


def test_settings_can_be_appended_to_a_job_file(tmp_path):
    plan_for(A).write(tmp_path)
    file = tmp_path / "bootstrap/job.toml"
    file.write_text(file.read_text() + "scale = 5\n[thresholds]\n2 = 4\n")
    settings = make_settings({"threshold": 2}, file)
    assert (settings.scale, settings.threshold, settings.thresholds) == (5, 2, {2: 4})
    file.write_text(file.read_text() + "rounds = 1\n")
    with pytest.raises(InputError, match=r"job\.toml: .*go above"):
        make_settings({}, file)


@pytest.mark.parametrize("checked_by", ["the bootstrap", "peers 1, 2"])
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"epsilon": 1}, "epsilon is not a known setting"),
        ({"damping": 0.5}, "damping is for trust"),
        ({"job": "trust", "damping": 7}, "damping should be less than 1"),
    ],
)
async def test_an_option_that_is_not_understood_is_refused(
    tmp_path, monkeypatch, checked_by, options, reason
):
    if checked_by != "the bootstrap":
        monkeypatch.setattr("bootstrap.service.check_received", lambda _: None)
    tap = Wiretap(monkeypatch)
    async with loopback(plan_for(A, peers=2, method="auto"), tmp_path / "net") as network:
        with pytest.raises(JobError, match=f"{checked_by} refused the job: .*{reason}"):
            await network.submit(**options)
    assert not tap.of_kind(Batch | Contribution)


def test_a_misspelt_limit_is_an_error(tmp_path):
    plan_for(A).write(tmp_path)
    file = peer_folder(tmp_path, 1).config_file
    file.write_text(file.read_text().replace("min_raters", "min_rater"))
    with pytest.raises(InputError, match=r"policy\.min_rater is not a known setting"):
        read_config(peer_folder(tmp_path, 1))
