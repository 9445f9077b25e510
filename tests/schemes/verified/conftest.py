"""Jobs on the virtual network, in which some peers cheat."""

import pytest

from peer.net.mesh import Mesh
from tests.schemes.verified.support import A, B
from tests.support.networks import plan_for
from tests.support.reference import error, textbook_jacobi
from tests.support.simulation import HOST, results, simulate


@pytest.fixture
def run(tmp_path, monkeypatch, small_keys):
    """Two rounds among five peers, so each has four helpers and needs three."""

    def run(scheme="shamir", verify=True, **settings):
        async def scenario(network):
            report = await network.submit()
            assert error(results(network), textbook_jacobi(A, B, 2)) < 1e-14
            return report["ignored_helpers"], [tuple(pair) for pair in report["disputes"]]

        plan = plan_for(A, B, scheme=scheme, verify=verify, rounds=2, key_bits=512, **settings)
        return simulate(plan, tmp_path / "net", monkeypatch, scenario)

    return run


@pytest.fixture
def cheat(monkeypatch):
    """Replace a method, at some peers only, with `change(what it gave, *its arguments)`."""

    def cheat(owner, name, change, peers=(2,)):
        honest = getattr(owner, name)

        def altered(found, arguments):
            cheating = HOST.get().name in [f"peer-{p}" for p in peers]
            return change(found, *arguments) if cheating else found

        async def awaited(running, arguments):
            return altered(await running, arguments)

        def method(*arguments):
            found = honest(*arguments)
            return (awaited if hasattr(found, "__await__") else altered)(found, arguments)

        monkeypatch.setattr(owner, name, method)

    return cheat


@pytest.fixture
def garble(monkeypatch):
    """Replace what peer 2 sends to one peer in one exchange with `change(payload)`."""

    def garble(label, to, change):
        exchange = Mesh.exchange

        def garbled(mesh, sender, sent_label, outgoing, *rest):
            if (sender, sent_label) == (2, label):
                outgoing = outgoing | {to: change(outgoing[to])}
            return exchange(mesh, sender, sent_label, outgoing, *rest)

        monkeypatch.setattr(Mesh, "exchange", garbled)

    return garble
