"""The schemes agree, and each hides what it says it hides."""

import itertools
import json

import numpy as np
import pytest
from gmpy2 import mpz

import bootstrap.epoch
from peer.crypto import paillier
from peer.crypto.streams import Stream
from peer.errors import JobError, MethodError, RangeError, RefusedError
from peer.local.plan import peer_folder
from peer.net import frames
from peer.net.dialling import dial
from peer.net.link import Link
from peer.net.messages import AskKeys, Dealt, Keys
from peer.net.round_messages import Batch
from peer.schemes.paillier_slots import Layout
from tests.support.folders import allow
from tests.support.leaks import lift_the_veil, shows
from tests.support.networks import Wiretap, loopback, plan_for, regression_plan, solve_in_memory
from tests.support.reference import direct, dominant, error, load_matrix, textbook_jacobi
from tests.support.shares import P, integers, looks_uniform, real

pytestmark = pytest.mark.usefixtures("plain_weights")

A = dominant(5, density=1)
PAILLIER = {"scheme": "paillier", "key_bits": 512}


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("LFAT5.mtx", 1),
        ("LFAT5.mtx", 50),
        ("mesh1e1.mat.txt", 1),
        pytest.param("mesh1e1.mat.txt", 50, marks=pytest.mark.long),
    ],
)
@pytest.mark.slow
def test_the_exact_schemes_agree(data, small_keys, name, columns):
    matrix = load_matrix(data / "matrices" / name)
    rhs = np.random.default_rng(0).normal(size=(matrix.shape[0], columns))
    for scheme in ("paillier", "mask", "shamir", "none"):
        x, _ = solve_in_memory(matrix, rhs, 8, scheme=scheme, rounds=8, key_bits=512)
        assert error(x, textbook_jacobi(matrix, rhs, 8)) < 1e-12, scheme


@pytest.mark.parametrize("columns", [1, 3, 11])
@pytest.mark.parametrize("settings", [{"threshold": 2}, {"threshold": 4}, {"processes": 2}])
def test_paillier_packs_rows_and_columns(small_keys, columns, settings):
    matrix, rhs = dominant(17), np.random.default_rng(0).normal(size=(17, columns))
    x, _ = solve_in_memory(matrix, rhs, 5, scheme="paillier", key_bits=1024, rounds=2, **settings)
    assert error(x, textbook_jacobi(matrix, rhs, 2)) < 1e-14


def test_paillier_refuses_weights_that_would_magnify_its_noise(small_keys):
    with pytest.raises(RangeError, match="precision"):
        solve_in_memory(np.array([[1.0, 1e30], [0, 1]]), rounds=2, **PAILLIER)


def test_perturb_stops_at_a_floor_that_follows_its_noise():
    for noise in (1e-3, 1e-7):
        x, facts = solve_in_memory(A, scheme="perturb", noise=noise)
        assert noise / 30 < np.abs(x - direct(A)).max() < 30 * noise
        assert noise < facts["noise_floor"] < 300 * noise and not facts["converged"]


def test_perturb_does_not_take_a_stall_for_its_floor():
    with pytest.raises(MethodError, match="not converged"):
        solve_in_memory(np.array([[1.0, -1], [-1, 1]]), scheme="perturb", max_rounds=100)


def test_perturbs_noise_has_mean_zero_and_the_size_asked_for():
    matrix, rhs = np.array([[1.0, 0.5], [0, 1]]), np.ones((2, 20_000))
    noise = solve_in_memory(matrix, rhs, scheme="perturb", noise=0.25, rounds=1)[0][0] - 1
    assert abs(noise.mean()) < 0.015 and noise.std() == pytest.approx(0.25, rel=0.05)


async def test_masks_hide_all_but_the_sum_from_a_receiver_and_t_minus_1(tmp_path, monkeypatch):
    # Peer 1 has senders 2 to 7, who all send it 0.125. T is 2, so each has two partners.
    matrix = np.eye(7)
    matrix[0, 1:] = 0.25
    tap, drawn, draw = Wiretap(monkeypatch), {}, Stream.draw

    def recording(stream, round_, size):
        drawn.setdefault(data := draw(stream, round_, size), []).append(round_)
        return data

    monkeypatch.setattr(Stream, "draw", recording)
    lift_the_veil(monkeypatch)  # whose stream all share
    plan = plan_for(matrix, np.full((7, 500), 0.5), scheme="mask", threshold=2, rounds=2)
    async with loopback(plan, tmp_path / "net") as network:
        await network.submit()
    last = tap.parcels("masked")[-1][0]
    sent = {p[2]: integers(p[4]) for p in tap.parcels("masked") if (p[0], p[3]) == (last, 1)}
    masks = [data for data, rounds in drawn.items() if rounds == [3, 3] and len(data) == 16 * 500]
    assert len(masks) == 6 and max(len(rounds) for data, rounds in drawn.items() if data) == 2

    def total(*vectors):
        return [sum(column) % P for column in zip(*vectors, strict=True)]

    assert real(total(*sent.values())) * 2 == pytest.approx(6 * 0.125)
    signed = [[s * (v & P) for v in integers(mask)] for mask in masks for s in (1, -1)]
    # Peer 2's message stays uniform less any one mask. The control: two of them open it.
    assert looks_uniform(sent[2]) and all(looks_uniform(total(sent[2], m)) for m in signed)
    guesses = [real(total(sent[2], *pair))[0] * 2 for pair in itertools.combinations(signed, 2)]
    assert sum(abs(guess - 0.125) < 1e-9 for guess in guesses) == 1


async def test_masks_that_do_not_cancel_fail_the_job(tmp_path, monkeypatch):
    def one_sided(offer):
        (own,) = offer.slices
        around = [
            c.model_copy(update={"partners": c.partners[own.peer == 2 :]}) for c in own.around
        ]
        return offer.model_copy(update={"slices": (own.model_copy(update={"around": (*around,)}),)})

    honest = bootstrap.epoch.proposals
    monkeypatch.setattr(
        bootstrap.epoch, "proposals", lambda *a: {k: one_sided(v) for k, v in honest(*a).items()}
    )
    async with loopback(plan_for(A, scheme="mask"), tmp_path / "net") as network:
        allow(network.folder, min_threshold=2)
        with pytest.raises(JobError, match="do not cancel"):
            await network.submit()


@pytest.mark.parametrize("scheme", ["paillier", "shamir"])
async def test_weights_stay_with_the_receiver_under_paillier(
    tmp_path, monkeypatch, small_keys, scheme
):
    tap = Wiretap(monkeypatch)
    async with loopback(
        plan_for(A, scheme=scheme, key_bits=512, rounds=2), tmp_path / "n"
    ) as network:
        await network.submit()
    weights = (A.toarray() / A.diagonal()[:, None])[~np.eye(5, dtype=bool)]
    assert shows(b"".join(map(frames.encode, tap.messages)), weights) == (scheme == "shamir")


def dealt_keys(folder):
    """By holder, then by receiver."""
    files = {peer: next(folder.glob(f"peer-{peer}/keys/*.json")) for peer in range(1, 6)}
    return {
        p: {k["receiver"]: k for k in json.loads(f.read_text())["keys"]} for p, f in files.items()
    }


async def test_helpers_who_pool_the_key_see_only_blinded_sums(tmp_path, monkeypatch, small_keys):
    tap = Wiretap(monkeypatch)
    async with loopback(plan_for(A, rounds=3, **PAILLIER), tmp_path / "net") as network:
        await network.submit()
        assert not network.dealer._waiting
    held = dealt_keys(tmp_path / "net")
    assert all("share" not in held[peer][peer] for peer in held)
    key = paillier.PublicKey(int(held[1][1]["modulus"], 16), 0)

    def magnitude(payload):
        shares = {h - 2: int(held[h][1]["share"], 16) for h in (2, 3, 4)}
        ciphertext = mpz(int.from_bytes(payload[-key.ciphertext_bytes :]))
        partials = {k: paillier.decrypt_partly(key, s, ciphertext) for k, s in shares.items()}
        plaintext = paillier.combine(key, partials, 4)
        return min(plaintext, key.n - plaintext).bit_length()

    asked = [p for p in tap.parcels("H4") if p[2] == 1]
    assert len(asked) == 3 * 3 and all(magnitude(p[4]) > 450 for p in asked)
    # The control: the same key does open what only the receiver is sent.
    assert all(magnitude(p[4]) < 100 for p in tap.parcels("H2") if p[3] == 1)


def test_an_exact_weighted_sum_would_give_its_terms_away():
    # With weights 2⁹⁹ and 1, the low bits of the sum are the second term, but for the noise.
    layout = Layout.fit(2**2047, (1, 1), weighted=True)
    (noise, first), (_, second) = (layout.encode(np.array([[v]]), 2) for v in (0.7, 0.3))
    exact = (first << 99) + second
    assert exact % 2**99 / 2**92 == pytest.approx(0.3)
    assert (exact + noise) % 2**99 / 2**92 != pytest.approx(0.3)


@pytest.mark.parametrize(
    ("label", "spoil", "message"),
    [
        ("H4", lambda p: p + p, "peer 2 sent a message of the wrong size"),
        ("H5", lambda p: p[:-1] + bytes([p[-1] ^ 1]), "wrong partial decryption"),
    ],
)
async def test_a_second_request_or_a_bad_partial(
    tmp_path, monkeypatch, small_keys, label, spoil, message
):
    send = Link.send

    def faulty(link, batch):
        if isinstance(batch, Batch) and batch.parcels[0][1:3] == (label, 2):
            batch = Batch(parcels=[(*parcel[:4], spoil(parcel[4])) for parcel in batch.parcels])
        send(link, batch)

    monkeypatch.setattr(Link, "send", faulty)
    async with loopback(plan_for(A, **PAILLIER), tmp_path / "net") as network:
        with pytest.raises(JobError, match=message):
            await network.submit()


async def test_a_peer_cannot_obtain_anothers_share(tmp_path, monkeypatch, small_keys):
    ask, answers = bootstrap.epoch.Epoch.ask, {}

    async def pausing(job, stage, question, kind, whom=None):
        found = await ask(job, stage, question, kind, whom)
        if kind is Dealt:
            (dealer,), (dealt,) = found, found.values()
            context = peer_folder(tmp_path / "net", 1).credentials().context(server=False)
            for peer in (2, 1):  # its own is the control
                link = await dial(network.dealer._member.address, context, dealer.party)
                link.send(AskKeys(deal=dealt.deal, peer=peer))
                try:
                    answers[peer] = await link.expect(Keys)
                except RefusedError as refusal:
                    answers[peer] = refusal
                link.close()
        return found

    monkeypatch.setattr(bootstrap.epoch.Epoch, "ask", pausing)
    async with loopback(plan_for(A, **PAILLIER), tmp_path / "net") as network:
        with pytest.raises(JobError, match="no keys of peer 1"):  # they are handed out once
            await network.submit()
    assert isinstance(answers[2], RefusedError) and isinstance(answers[1], Keys)


async def test_keys_dealt_for_a_lower_threshold_are_refused(tmp_path, monkeypatch, small_keys):
    honest = bootstrap.epoch.form_committees
    monkeypatch.setattr(
        bootstrap.epoch,
        "form_committees",
        lambda *a: {p: c.model_copy(update={"threshold": 1}) for p, c in honest(*a).items()},
    )
    async with loopback(plan_for(A, **PAILLIER), tmp_path / "net") as network:
        with pytest.raises(JobError, match="for other committees"):
            await network.submit()


@pytest.mark.parametrize("job", ["lstsq", "solve"])
async def test_no_entry_of_r_leaves_its_owner(tmp_path, monkeypatch, job):
    # Under `none`, where nothing but the method protects them. `solve`, which does hand its
    # weights to the senders, is the control. Columns are scaled only by powers of two.
    rng = np.random.default_rng(0)
    matrix = rng.uniform(0.01, 0.02, (12, 12))
    np.fill_diagonal(matrix, 1)
    rhs, tap = rng.normal(size=(12, 1)), Wiretap(monkeypatch)
    make, method = (regression_plan, "cgls") if job == "lstsq" else (plan_for, "jacobi")
    plan = make(matrix, rhs, 3, scheme="none", method=method)
    async with loopback(plan, tmp_path / "net") as network:
        await network.submit()
        assert error(network.solution(), direct(matrix, rhs)) < 1e-10
    entries = np.outer(matrix[matrix < 1], 2.0 ** np.arange(-4, 5))
    assert shows(b"".join(map(frames.encode, tap.messages)), entries, 6) == (job == "solve")
