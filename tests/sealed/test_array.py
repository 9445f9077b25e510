"""Each operation of a sealed array against exact arithmetic, at the ends of its range too."""

import operator
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

from peer.errors import JobError, MethodError, RangeError
from peer.sealed import protocols
from peer.sealed.comparisons import where
from peer.sealed.protocols import Protocols
from peer.sealed.spans import EXACT, MODULAR, SNUG
from tests.sealed.test_computation import Traffic, run

# Peers, the bits of the bound, the bits after the point, and room.
FORMATS = [(3, 0, 0, SNUG), (5, 12, 0, None), (3, 32, 48, None), (4, 7, 70, SNUG)]
formats = pytest.mark.parametrize("form", FORMATS, ids=lambda form: str(form[:3]))
fractions = np.frompyfunc(Fraction, 1, 1)


def drawn(form, seed, shape=(4, 6)):
    """Both ends, 0, a step to each side of it, a power of two, and values of every size."""
    _, whole, fraction, _ = form
    random, most = np.random.default_rng(seed), 1 << whole + fraction
    steps = [most, -most, 0, 1, -1, most // 2, -most // 2, most - 1]
    while len(steps) < np.prod(shape):
        size = int(random.integers(whole + fraction + 1))
        steps.append(int(random.choice([-1, 1])) * (int.from_bytes(random.bytes(16)) % (1 << size)))
    steps = random.permutation(np.array(steps, object)).reshape(shape)
    return fractions(steps) / 2**fraction


async def held(x):
    """Its exact values, which must lie in its span."""
    x = await x.maskable()
    opened = await x.committee.protocols(x.ring).open_to_all(x.shares)
    digits = x.ring.digits(opened).astype(np.int64).astype(object)
    steps = np.array(sum(digit << 21 * place for place, digit in enumerate(digits)), object)
    assert all(x.span.low <= step <= x.span.high for step in steps.flat)
    return np.array(fractions(steps) / 2**x.span.fraction, object)


def under_seal(form, work, *values):
    """Every peer gives the same values, so that the total too reaches the end of its range."""
    peers, whole, fraction, room = form

    async def at_peer(_, node):
        given = [await node.committee.total(v, 2**whole, 2.0**-fraction, room) for v in values]
        return [await held(x) for x in await work(*given)]

    return run(at_peer, peers)[peers]


def error(found, expected):
    assert found.shape == np.shape(expected)
    return np.abs(found - expected)


def step_of(form):
    """What one rounding may be off by."""
    return (form[0] + 1) // 2 * Fraction(1, 2 ** max(form[2], 48))


AMONG_MEMBERS = {"signs", "reshare", "compare", "truncate"}
WHOLE = np.arange(-12, 12).reshape(4, 6)
LINEAR = [
    lambda a, b: a + b[0] - -b[:, :1],
    lambda a, b: 3 - a * WHOLE + WHOLE[0] * b,
    lambda a, b: WHOLE + (WHOLE[:, :1] - a),
    lambda a, b: a[1, -2] + b[::-2, None, 1:4],
    lambda a, b: a[WHOLE % 3 == 0] + b[[0, 3], [5, 5]].sum(),
    lambda a, b: a.reshape(2, -1, 3)[[1, 0], :, [2, 2]].T + b[..., 0][:, None],
    lambda a, b: a.sum(axis=0) + b.sum(-1)[:, None] + a.reshape(2, 2, 6).sum((0, 2))[0],
    lambda a, b: a.cumsum(1) + b.cumsum(0) + a.diagonal()[:, None],
    lambda a, b: WHOLE.T @ a + b.T @ WHOLE + WHOLE[0] @ a[0],
    lambda a, b: a.reshape(2, 2, 6) @ WHOLE[0] + (WHOLE[:2, :2] @ b.reshape(2, 2, 6))[..., 0],
    lambda a, b: a[:0].sum(axis=0) + b[:, :0] @ WHOLE[:0],
    # Far beyond any room.
    lambda a, b: (a * 3**200 + b).cumsum(0) * -(7**40) - b,
]


@formats
def test_steps_with_no_message_are_exact(form):
    a, b = drawn(form, 0), drawn(form, 1)

    async def work(x, y):
        return [x.cumsum(1, reverse=True), x * 0.375 / 4, *(step(x, y) for step in LINEAR)]

    found, a, b = under_seal(form, work, a, b), a * form[0], b * form[0]
    expected = [a[:, ::-1].cumsum(1)[:, ::-1], a * 3 / 32, *(step(a, b) for step in LINEAR)]
    assert not any(np.any(error(*pair)) for pair in zip(found, expected, strict=True))


@formats
def test_public_numbers_keep_the_resolution(form):
    a, public = drawn(form, 2), np.array([0.1, -1e-30, 1e9 / 7, 1e-9, 0, np.pi])

    async def work(x):
        return x * public, x + public, x * 1e-30, x / 3

    (times, plus, tiny, third), a = under_seal(form, work, a), a * form[0]
    assert error(times, a * fractions(public)).max() <= step_of(form)
    assert error(plus, a + fractions(public)).max() <= step_of(form)
    assert not error(tiny, a * Fraction(1e-30)).any()
    assert (error(third, a / 3) <= np.abs(a) * 2.0**-53).all()


@formats
def test_products_are_exact_until_they_are_factors(form):
    a, b = drawn(form, 3), drawn(form, 4)

    async def work(x, y):
        product, square = await (x * y[0]), await (x * x)
        stacked = await (x.reshape(2, 2, 6) @ y[0])
        return product, square, await (x @ y.T), stacked, await (product * square)

    (*exact, fourth), a, b = under_seal(form, work, a, b), a * form[0], b * form[0]
    expected = a * b[0], a * a, a @ b.T, a.reshape(2, 2, 6) @ b[0]
    assert not any(error(*pair).any() for pair in zip(exact, expected, strict=True))
    most = (np.abs(a * b[0]) + a * a + 1) * step_of(form) * bool(form[2])
    assert (error(fourth, a**3 * b[0]) <= most).all()


ORDERS = [operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne]


@formats
def test_comparisons_choices_and_floors_are_exact(form):
    a, b = drawn(form, 5), drawn(form, 6)
    b[0], b[1] = a[0], -a[1]
    b[2] = np.maximum(a[2] - Fraction(1, 2 ** form[2]), -(2 ** form[1]))

    async def work(x, y):
        less, product = await (x < y), await (x * y)
        return [
            *[await order(x, y) for order in ORDERS],
            await (product >= WHOLE),
            await where(less, product, y[0]),
            await where(less, 0.5, WHOLE),
            await where(WHOLE > 0, x, -1),
            await product.floor(),
        ]

    found, a, b = under_seal(form, work, a, b), a * form[0], b * form[0]
    expected = [order(a, b) for order in ORDERS] + [a * b >= WHOLE, np.where(a < b, a * b, b[0])]
    expected += [np.where(a < b, 0.5, WHOLE), np.where(WHOLE > 0, a, -1), a * b // 1]
    assert not any(error(*pair).any() for pair in zip(found, expected, strict=True))


def near(form, found, expected):
    most = step_of(form) + Fraction(1, 2 ** max(form[2], 48))
    return (error(found, expected) <= most * np.maximum(np.abs(expected), 1)).all()


def precisely(function, values):
    with gmpy2.context(precision=400):
        ratios = [function(gmpy2.mpq(v)).as_integer_ratio() for v in values.flat]
    return np.array([Fraction(int(p), int(q)) for p, q in ratios]).reshape(values.shape)


@formats
def test_quotients(form):
    a, b = drawn(form, 7), drawn(form, 8)

    async def work(x, y):
        around_one = await (y > 0) + 1
        return await (x / y), await (1 / y), await (x / around_one), await (x[0] / await (y * y))

    found, a, b = under_seal(form, work, a, b), a * form[0], b * form[0]
    inverse = (b != 0) / np.where(b == 0, Fraction(1), b)
    expected = a * inverse, inverse, a / (1 + (b > 0)), a[0] * inverse**2
    assert all(near(form, *pair) for pair in zip(found, expected, strict=True))
    assert not found[0][b == 0].any() and not found[1][b == 0].any()


@formats
def test_roots_and_logarithms(form):
    a = np.abs(drawn(form, 9))
    positive = np.where(a == 0, Fraction(1), a)

    async def work(x, y):
        return await x.sqrt(), await y.log(), await (await (y * y)).log()

    root, log, doubled = under_seal(form, work, a, positive)
    assert near(form, root, precisely(gmpy2.sqrt, a * form[0])) and not root[a == 0].any()
    assert near(form, log, expected := precisely(gmpy2.log, positive * form[0]))
    assert near(form, doubled, 2 * expected)


def test_long_arrays_go_in_chunks(monkeypatch):
    monkeypatch.setattr(protocols, "CHUNK", 500)
    a = drawn(form := FORMATS[1], 10, (9,))

    async def work(x):
        return await (x / x), await (x > 0)

    ones, positive = under_seal(form, work, a)
    assert near(form, ones, (a != 0) * 1) and (positive == (a > 0)).all()


def opened(work, values, **options):
    async def at_peer(peer, node):
        x = await node.committee.total(np.multiply(values, peer == 1), **options)
        return await (await work(x)).open()

    return run(at_peer, 3)[1]


@pytest.mark.parametrize(
    ("step", "fine", "faulty", "said"),
    [
        (lambda x: x.log(), 2.0**-48, 0, "logarithm"),
        (lambda x: x.log(), 1, -(2**32), "logarithm"),
        (lambda x: x.sqrt(), -(2.0**-46), -(2.0**-42), "square root"),
        (lambda x: x.within(-1, 2), 2, 2 + 2.0**-48, "not within -1 and 2"),
        (lambda x: x.within(-1, 2), -1, -(2**32), "not within -1 and 2"),
    ],
)
def test_a_step_out_of_its_range_spoils_all_that_follows(monkeypatch, step, fine, faulty, said):
    async def work(x):
        return await ((await step(x))[0] * x[0]) + 1

    assert np.isfinite(opened(work, [1, fine]))
    seen, open_to_all = [], Protocols.open_to_all
    monkeypatch.setattr(
        Protocols, "open_to_all", lambda steps, a: seen.append(a.shape[1:]) or open_to_all(steps, a)
    )
    with pytest.raises(MethodError, match=said):
        opened(work, [1, faulty])
    assert seen == [()] * 3  # at each peer, the verdict and no value


@pytest.mark.parametrize("value", [1 + 2.0**-52, -1e-300, np.nan, np.inf])
@pytest.mark.parametrize("how", ["total", "rows", "gram"])
def test_a_value_beyond_its_bound_is_an_error_before_it_is_sent(monkeypatch, value, how):
    traffic = Traffic(monkeypatch)

    async def work(peer, node):
        committee, own = node.committee, np.array([[value if peer == 2 else 1.0]])
        if how == "gram":
            await committee.gram(iter([own + (own < 0) * 2]), (1, 1), 1, 2.0**-120)
        elif how == "rows":
            await committee.rows(await committee.stack(1), own, (0, 1))
        else:
            await committee.total(own, (0, 1))

    with pytest.raises(RangeError, match="beyond the bound"):
        run(work, 3)
    assert ("share", 2) not in traffic.got


@pytest.mark.parametrize("room", [None, EXACT, MODULAR])
def test_a_value_that_outgrows_every_ring_is_an_error(room):
    async def work(x):
        for _ in range(7):
            x = await (x * x)
        return x

    with pytest.raises(RangeError, match=r"too large|outgrown"):
        opened(work, 2**20, bound=2**20, resolution=1, room=room)


def test_a_long_sum_moves_to_a_wider_ring():
    async def work(x):
        for _ in range(150):
            x = x + x
        for _ in range(1500):
            x = x + 0
        return x

    assert opened(work, 3, bound=3, resolution=1) == 3 * 2.0**150


def test_a_false_assumption_is_an_error_when_it_is_opened():
    async def work(x):
        return x.assuming(1)

    with pytest.raises(JobError, match="out of range"):
        opened(work, 100, resolution=1)


@pytest.mark.parametrize("blurred", [True, False])
def test_what_is_opened_has_no_exact_digits(monkeypatch, blurred):
    """Each product is a multiple of 1009 steps, which would give that factor away."""
    seen, open_to_all = [], Protocols.open_to_all

    async def watched(steps, shares):
        seen.append((steps.ring, await open_to_all(steps, shares)))
        return seen[-1][1]

    async def work(peer, node):
        x = await node.committee.total(
            np.r_[1009 * 2.0**-48, np.arange(1e6, 1e6 + 99)] * (peer == 1)
        )
        product = await (x[0] * x[1:])
        return await (product.open() if blurred else node.committee.open_to_all(product))

    monkeypatch.setattr(Protocols, "open_to_all", watched)
    found = run(work, 3)[1]
    assert found == pytest.approx(1009 * 2.0**-48 * np.arange(1e6, 1e6 + 99), abs=2.0**-43)
    digits = seen[-1][0].digits(seen[-1][1]).astype(np.int64).astype(object)
    steps = sum(digit << 21 * place for place, digit in enumerate(digits))
    assert ((steps % 1009 == 0).sum() < 10) == blurred


@pytest.mark.parametrize("masked", [True, False])
@pytest.mark.parametrize("step", [lambda x: 1 / x, lambda x: x.sqrt(), lambda x: x.log()])
def test_a_function_opens_nothing_and_sends_the_same_sizes_for_any_value(monkeypatch, step, masked):
    """The control has no random bits, so members read the low bits of the value."""
    sizes, compared, digits = [], [], protocols.low_bits

    async def no_bits(steps, length):
        return steps.ring.zeros((length,))

    if not masked:
        monkeypatch.setattr(Protocols, "random_bits", no_bits)
    monkeypatch.setattr(
        protocols, "low_bits", lambda *a: compared.append(digits(*a)) or compared[-1]
    )
    traffic = Traffic(monkeypatch)
    traffic.note = lambda *post: sizes[-1].append((*post[:3], len(post[3])))
    for value in (0, 1000):
        sizes.append([])

        async def work(peer, node, value=value):
            return await step(await node.committee.total(np.full(60, value), 1000, 1))

        run(work, 3)
    assert sorted(sizes[0]) == sorted(sizes[1])
    assert {label for label, *_ in sizes[0]} - {"confirm", "seed"} <= AMONG_MEMBERS | {"share"}
    assert (0.35 < compared[0].mean() < 0.65) == masked
