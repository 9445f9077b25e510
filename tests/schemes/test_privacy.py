"""What the real daemons receive over real links. Each test has a control that does leak."""

import networkx as nx
import numpy as np
import pytest

from peer.crypto import wide
from peer.net import frames
from peer.net.messages import Propose
from peer.net.round_messages import Batch, Contribution
from tests.support.leaks import lift_the_veil, shows
from tests.support.networks import Wiretap, loopback, outcomes_of, plan_for
from tests.support.reference import dominant
from tests.support.shares import P, integers, interpolate, looks_uniform, real
from tests.support.views import Views

pytestmark = pytest.mark.usefixtures("plain_weights")


@pytest.mark.parametrize("threshold", [3, 2])
async def test_shares_hide_a_message_from_fewer_than_t_helpers(tmp_path, monkeypatch, threshold):
    # Peer 1 is the hub of a star. In round 2 peer 2 sends it 0.25 × 0.5, in each of 600 columns.
    matrix = np.eye(6)
    matrix[0, 1:] = 0.25
    rhs = np.full((6, 600), 0.5)
    tap = Wiretap(monkeypatch)
    plan = plan_for(matrix, rhs, rounds=2, threshold=threshold)
    async with loopback(plan, tmp_path / "net") as network:
        await network.submit()

    last = tap.parcels("S3")[-1][0]
    held = {
        helper - 1: integers(payload)
        for step, _, sender, helper, payload in tap.parcels("S3")
        if (step, sender) == (last, 2)
    }
    assert held.keys() == {2, 3, 4, 5}
    opened = interpolate({point: held[point] for point in list(held)[-threshold:]})
    assert real(opened) * 2 == pytest.approx(0.125, abs=1e-15)  # the scale is 2

    # What two helpers can form. The threshold of 2 is the control.
    assert all(looks_uniform(shares) for shares in held.values())
    for a, b in [(2, 3), (2, 5), (4, 5)]:
        assert looks_uniform([(x - y) % P for x, y in zip(held[a], held[b], strict=True)])
        assert looks_uniform(interpolate({a: held[a], b: held[b]})) == (threshold == 3)
    assert len({payload for *_, payload in tap.parcels("S3") if payload}) == 2 * 5 * 4


def regress(step_matrix, observers, sums, rhs, *, knows_start_is_zero):
    """Least squares for everyone's b, from the observers' sums and their own b."""
    size = len(step_matrix)
    by_rhs, by_start, equations = np.zeros((size, size)), np.eye(size), []
    for _ in sums:
        effect = by_rhs if knows_start_is_zero else np.hstack([by_rhs, by_start])
        equations.append(-(step_matrix @ effect)[observers])
        by_rhs, by_start = np.eye(size) + step_matrix @ by_rhs, step_matrix @ by_start
    equations.append(np.eye(size, equations[0].shape[1])[observers])
    seen = np.vstack([*sums, rhs[observers]])
    return np.linalg.lstsq(np.vstack(equations), seen, rcond=1e-14)[0][:size]


@pytest.mark.parametrize("start", ["zero", None])
async def test_the_sequence_of_sums_leaks_only_from_a_zero_start(tmp_path, monkeypatch, start):
    rng = np.random.default_rng(0)
    weights = nx.to_numpy_array(nx.karate_club_graph(), weight=None) * rng.uniform(0.5, 1, (34, 34))
    step_matrix = 0.8 * weights / weights.sum(axis=1, keepdims=True)
    # Six inputs a peer, so that no guess is right in all of them by luck.
    rhs = rng.random((34, 6))
    plan = plan_for(np.eye(34) - step_matrix, rhs, start=start)
    plan.groups[:] = [range(1, 2), range(2, 12), range(12, 23), range(23, 34), range(34, 35)]
    tap = Wiretap(monkeypatch)
    async with loopback(plan, tmp_path / "net") as network:
        await network.submit()

    scale = 2 ** np.ceil(np.log2(np.linalg.norm(rhs, axis=0)))
    own = {s.peer: s.own for offer in tap.of_kind(Propose) for s in offer.slices}
    seen = {}
    for step, _, helper, receiver, payload in tap.parcels("S5"):
        if receiver in (1, 34):
            point = own[receiver].helpers.index(helper) + 1
            seen.setdefault(step, {}).setdefault(receiver, {})[point] = integers(payload)
    sums = [np.array([real(interpolate(at[p])) * scale for p in (1, 34)]) for at in seen.values()]

    def recovered(rounds, **knowledge):
        guess = regress(step_matrix, [0, 33], sums[:rounds], rhs, **knowledge)
        return (np.abs(guess - rhs).max(axis=1) < 0.01)[1:33].sum()

    if start == "zero":
        assert recovered(60, knows_start_is_zero=True) >= 15
    else:
        assert recovered(60, knows_start_is_zero=True) == 0
        assert recovered(len(sums), knows_start_is_zero=False) == 0


def replay_arnoldi(operator, barriers):
    """The vectors that gmres multiplied, each as a matrix that acts on the first."""
    basis, vectors = np.zeros((*operator.shape, 0)), [np.eye(len(operator))]
    for k, totals in enumerate(barriers):
        a, c, (uu, uw, ww) = np.split(totals, [k, 2 * k])
        rho = np.sqrt(uu - a @ a)
        basis = np.dstack([basis, (vectors[-1] - basis @ a) / rho])
        vectors.append((operator @ vectors[-1] - basis @ np.r_[c, (uw - a @ c) / rho]) / ww**0.5)
    return vectors


@pytest.mark.parametrize("start", ["zero", None])
def test_the_sums_and_inner_products_of_gmres_leak_only_from_a_zero_start(monkeypatch, start):
    """Two of 17 peers know all of A. They learn of the first residual, which from zero is b."""
    rng = np.random.default_rng(0)
    weights = nx.to_numpy_array(nx.karate_club_graph(), weight=None) * rng.uniform(0.5, 1, (34, 34))
    matrix = np.eye(34) - 0.8 * weights / weights.sum(axis=1, keepdims=True)
    rhs, views = rng.random((34, 6)), Views(monkeypatch)
    outcomes = outcomes_of(plan_for(matrix, rhs, 17, 3, method="auto", start=start))
    assert outcomes[1].facts["method"] == "gmres"

    blocks, own = matrix * np.kron(np.eye(17), np.ones((2, 2))), [0, 1, 32, 33]
    outside, inverse = (matrix - blocks)[own], np.linalg.inv(blocks)
    ours = zip(views.of(1, "neighbour_sum"), views.of(17, "neighbour_sum"), strict=True)
    _, first, *sums, last = (np.r_[one.value, other.value] for one, other in ours)
    totals = views.of(1, "global_sum")
    norms = next(read.value[0] for read in totals if read.site == "_measure") ** 0.5
    barriers = [read.value for read in totals if "extend" in read.site][:12]
    lengths = np.linalg.norm(matrix, axis=1)[:, None]
    row_weights = np.hypot(
        1 / np.linalg.norm(rhs, axis=0), 1 / lengths / np.linalg.norm(rhs / lengths, axis=0)
    ) / np.sqrt(2)
    # As matrices that act on b and x⁰.
    residual, of_b, of_start = np.c_[np.eye(34), -matrix], np.eye(34, 68), np.eye(34, 68, 34)
    errors = []
    for column, weight in enumerate(row_weights.T):
        steps = [totals[:, column] for totals in barriers]
        vectors = replay_arnoldi(weight[:, None] * (matrix @ inverse) / weight, steps)
        effects = np.vstack([outside @ (inverse / weight) @ v * weight for v in vectors])
        seen = (
            np.concatenate([totals[:, column] for totals in sums[: len(vectors)]]) * norms[column]
        )
        fit = np.linalg.lstsq(effects, seen, rcond=1e-10)[0]  # its model is right, mask or no mask
        assert effects @ fit == pytest.approx(seen, abs=1e-8 * abs(seen).max())
        known = [of_b[own], outside @ of_start, outside @ np.linalg.solve(matrix, of_b)]
        equations = np.vstack([effects @ residual, *known])[:, : 34 if start else 68]
        values = np.r_[seen, rhs[own, column], first[:, column], last[:, column]]
        errors.append(np.linalg.lstsq(equations, values, rcond=1e-12)[0][:34] - rhs[:, column])
    recovered = (np.abs(errors).max(axis=0) < 0.01)[2:32].sum()
    assert recovered >= 15 if start else recovered == 0


@pytest.mark.parametrize("method", ["jacobi", "auto"])
@pytest.mark.parametrize("scheme", ["shamir", "mask", "none"])
async def test_the_bootstrap_is_sent_no_input_or_result(tmp_path, monkeypatch, scheme, method):
    matrix, rhs = dominant(5, density=1), np.random.default_rng(2).uniform(1, 2, (5, 1))
    tap = Wiretap(monkeypatch)
    plan = plan_for(matrix, rhs, scheme=scheme, method=method)
    async with loopback(plan, tmp_path / "net") as network:
        await network.submit()
        x = network.solution()
    scaled = matrix.toarray() / matrix.diagonal()[:, None]
    off = ~np.eye(5, dtype=bool)
    terms = (scaled * x.T)[off]
    inputs = np.r_[matrix.data, rhs[:, 0], rhs[:, 0] / matrix.diagonal(), x[:, 0], terms]

    between_peers = b"".join(map(frames.encode, tap.of_kind(Batch)))
    control = b"".join(frames.encode(m) for m in tap.messages if not isinstance(m, Batch))
    stored = b"".join(file.read_bytes() for file in network.home.path.iterdir())
    assert not shows(control + stored, np.r_[inputs, scaled[off]])
    assert shows(between_peers, inputs) == (scheme == "none")
    assert shows((tmp_path / "net/peer-1/result.csv").read_bytes(), x[:1])
    assert shows((tmp_path / "net/peer-1/input.npz").read_bytes(), rhs[:1])
    others = b"".join(f.read_bytes() for f in (tmp_path / "net/peer-1").rglob("*") if f.is_file())
    assert not shows(others, np.r_[matrix[1:].data, rhs[1:, 0], x[1:, 0]])


@pytest.mark.parametrize("processes", [4, 1])
async def test_a_term_of_a_global_sum_is_masked(tmp_path, monkeypatch, processes):
    tap = Wiretap(monkeypatch)
    lift_the_veil(monkeypatch)  # as one peer could, for the bootstrap
    plan = plan_for(np.eye(4), np.full((4, 200), 3.0), processes=processes)
    async with loopback(plan, tmp_path / "net") as network:
        await network.submit()
    first = [message.masked for message in tap.of_kind(Contribution) if message.step == 0]
    assert wide.decode(wide.add(first, len(first[0]))) == pytest.approx(36)
    # A lone process has no partner, so its term is the total: the control.
    assert [looks_uniform(integers(term)) for term in first] == [processes > 1] * processes
