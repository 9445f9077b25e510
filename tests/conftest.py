import os
import signal
from contextlib import nullcontext
from pathlib import Path

# Before NumPy loads: with every core busy, its idle threads would spin at the others' expense.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Or each of the hundreds of processes that the tests start would compile all that it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

from tests.support.commands import Deployment
from tests.support.randomness import Seeded

# Background jobs start with SIGINT ignored, and the commands under test would inherit it.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("PEERSUM_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(autouse=True)
def seeded(request):
    """Within this process a test draws the same secrets in every run, so no bound is a lottery."""
    with Seeded(request.node.nodeid) as source:
        yield source


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(fixturedef, request):
    """What several tests share is made before `seeded`, and for whichever of them comes first."""
    shared = fixturedef.scope != "function"
    with Seeded(f"{request.node.nodeid} {fixturedef.argname}") if shared else nullcontext():
        return (yield)


@pytest.fixture(scope="session")
def data():
    """The public test data, which is not part of the repository."""
    return _needed(DATA)


@pytest.fixture(scope="session")
def cases():
    """Small files with known results, beside that data."""
    return _needed(DATA.parent / "cases")


def _needed(folder):
    if not folder.is_dir():
        reason = f"no test data in {folder}; docs/development.md says where to get it"
        (pytest.fail if os.environ.get("PEERSUM_REQUIRE_DATA") else pytest.skip)(reason)
    return folder


@pytest.fixture(params=["shared", pytest.param("default", marks=pytest.mark.long)])
def hosting(request):
    """The same peers and protocol cost a third as much in two processes as in their own."""
    return ("--processes", 2) if request.param == "shared" else ()


@pytest.fixture
def sealed_hosting(hosting):
    """A committee takes three."""
    return hosting and ("--processes", 3)


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def deployment(tmp_path):
    network = Deployment(tmp_path / "net")
    yield network
    network.kill_all()


@pytest.fixture
def small_keys(monkeypatch):
    """Allow Paillier keys that are quick and unsafe, here and in child processes."""
    monkeypatch.setenv("PEERSUM_INSECURE_TEST_KEYS", "1")


@pytest.fixture
def plain_weights(monkeypatch):
    """For tests of a scheme, which must know the terms: `solve` puts no secret factor on them."""
    monkeypatch.setattr("peer.methods.solver.secret_sizes", lambda *_: None)


def pytest_collection_modifyitems(items):
    """The longest first, so that no worker is left alone with one at the end."""
    longest = ("tests/deploy/", "tests/docs/", "tests/api/", "tests/daemon/")

    def rank(item):
        places = (k for k, folder in enumerate(longest) if item.nodeid.startswith(folder))
        return next(places, len(longest)) if item.get_closest_marker("slow") else len(longest)

    items.sort(key=rank)


def pytest_make_parametrize_id(val, argname):
    """Archives hold the time that they were made, and workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
