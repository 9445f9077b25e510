"""A network of tables with no policy edited gives nothing away unasked. Each test has a control."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import trio

from peer.cli.oversight import approve
from peer.errors import InputError, JobError, PeersumError
from peer.net.messages import Accept, Failed, Failure, Finished
from peer.net.round_messages import Batch, Contribution, Posts
from peer.studies import asking
from peer.tasks import open_nursery
from tests.support.commands import run
from tests.support.networks import Wiretap
from tests.support.tables import TRUSTING, consortium, patients, schema_of, until

RNG, ROWS = np.random.default_rng(0), 150
PEOPLE = pd.DataFrame(
    {
        "age": RNG.integers(18, 90, ROWS),
        "cost": RNG.lognormal(8, 0.6, ROWS).round(2),
        "hiv": (RNG.random(ROWS) < 0.3) * 1,
        "transplant": (np.arange(ROWS) == 70) * 1,
        "visit": np.arange(ROWS),
    }
)
NOISY = {"bounds": ["age=0:100"], "epsilon": 1.0}
# All that a member sends, or an analyst gets, once data has had a part in it.
OF_THE_DATA = (Accept, Failure, Failed, Finished, Batch, Posts, Contribution)


@contextlib.asynccontextmanager
async def hospitals(folder, sites=3):
    """As the manual sets them up."""
    async with consortium(folder, (), policy={}) as network:
        for peer in range(1, sites + 1):
            await network.join(peer, PEOPLE[peer - 1 :: sites])
        network.ada = await network.analyst("ada")
        await network.pin()
        yield network


async def decide(network, *peers):
    for peer in peers:
        await until(lambda peer=peer: network.states(peer)[-1:] == ["waiting"])
        approve(network.stories(peer)[-1].latest.job, network.own(peer).path)


async def held_until_all_approve(network, tap, query, job, without=(), **options):
    """The answer or the error, of which nothing came while one operator had yet to decide."""
    *others, last = (peer for peer in network.frames if peer not in without)
    outcome = []

    async def ask():
        try:
            asked = network.ask(query, job=job, asker=network.ada, without=without, **options)
            outcome.append(await asked)
        except PeersumError as error:
            outcome.append(error)

    tap.messages.clear()
    async with open_nursery() as nursery:
        nursery.start_soon(ask)
        await decide(network, *others)
        await until(lambda: network.states(last)[-1:] == ["waiting"])
        await trio.sleep(0.2)
        assert not outcome and not tap.of_kind(OF_THE_DATA)
        await decide(network, last)
    assert tap.of_kind(OF_THE_DATA)
    return outcome[0]


async def test_no_question_is_answered_before_all_have_approved(tmp_path, monkeypatch):
    """Approved, and with no books to stop them, the two filters give the row between them."""
    tap, sums, names = Wiretap(monkeypatch), [], ("age", "cost", "hiv")
    async with hospitals(tmp_path) as network:
        network.allow(one_operator=True)
        for where in ("visit > 60", "visit > 59"):
            query = {"columns": names, "where": where}
            answer, _ = await held_until_all_approve(network, tap, query, "pca")
            sums.append(np.array(answer.summary["means"]) * answer.summary["rows_used"])
    assert sums[1] - sums[0] == pytest.approx(PEOPLE.loc[60, list(names)].to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("job", "query", "said"),
    [
        ("describe", {"columns": ("age",), "where": "visit < 4"}, "under 5"),
        ("lstsq", {"target": "cost", "columns": ("age",)}, "peer 1 failed: it has missing values"),
        ("lstsq", {"target": "cost", "columns": ("transplant",)}, "one value in the column 'tr"),
        (
            "glm",
            {"formula": "cost ~ " + "+".join(f"I(visit^{k / 8})" for k in range(1, 16))},
            "0.1",
        ),
        ("describe", {"columns": ("hiv",)}, "under 3 peers have values in 'hiv'"),
    ],
)
async def test_nor_is_one_refused_for_its_data(tmp_path, monkeypatch, job, query, said):
    tap = Wiretap(monkeypatch)
    async with hospitals(tmp_path) as network:
        network.add(1, PEOPLE[::3].assign(age=lambda f: f.age.where(f.visit > 0), hiv=np.nan))
        assert said in str(await held_until_all_approve(network, tap, query, job))


async def test_a_member_that_needs_no_approval_waits_for_the_others_too(tmp_path, monkeypatch):
    tap, query = Wiretap(monkeypatch), {"target": "cost", "columns": ("age",)}
    async with hospitals(tmp_path) as network:
        network.add(1, network.frames.pop(1).assign(age=lambda f: f.age.where(f.visit > 0)))
        network.allow(1, approval=False)
        del network.frames[1]
        assert "missing values" in str(await held_until_all_approve(network, tap, query, "lstsq"))
        assert [entry.event for entry in network.stories(1)[0].entries] == ["accepted", "refused"]


async def test_noise_runs_unattended_only_within_a_budget(tmp_path, monkeypatch):
    tap = Wiretap(monkeypatch)
    async with hospitals(tmp_path) as network:
        await held_until_all_approve(network, tap, NOISY, "describe")
        network.allow(epsilon_budget=2)
        await network.ask(NOISY, job="describe", asker=network.ada)
        await held_until_all_approve(network, tap, NOISY, "describe")
        assert "over its budget: 0 is left" in network.stories(1)[-1].first("waiting").notes[-1]
        network.allow(epsilon_budget=9)
        await held_until_all_approve(network, tap, {"columns": ("age",)}, "describe")
        for peer, frame in network.frames.copy().items():
            network.add(peer, frame, "secret", listed=False)
        await held_until_all_approve(network, tap, NOISY, "describe", table="secret")
        network.allow(approval="always")
        await held_until_all_approve(network, tap, NOISY, "describe")


async def test_an_analyst_cannot_lower_the_threshold(tmp_path, monkeypatch):
    tap = Wiretap(monkeypatch)
    async with hospitals(tmp_path, 5) as network:
        network.allow(epsilon_budget=9)

        async def threshold(**settings):
            _, report = await network.ask(NOISY, job="describe", asker=network.ada, **settings)
            return report["sealed_threshold"]

        assert await threshold() == 3
        with pytest.raises(JobError, match="threshold of 2 is below its min_threshold of 3"):
            await threshold(threshold=2)
        await held_until_all_approve(network, tap, NOISY, "describe", without=[5])
        assert "2 members together" in network.stories(1)[-1].first("waiting").notes[-1]
        network.allow(min_threshold=2)
        network.allow(approval=False)
        assert await threshold(threshold=2) == 2


@pytest.mark.parametrize("policy", [{}, TRUSTING])
async def test_an_organiser_alone_gets_no_row(tmp_path, monkeypatch, policy):
    """It enrols an analyst and two members of its own, who pad each of a site's rows to a group."""
    made_up = pd.DataFrame({"visit": np.repeat(range(9), 3), "cost": [1, 2, 3] * 9})
    tap = Wiretap(monkeypatch)
    query = {"columns": ("cost",), "by": "visit", "bins": 0, "where": "visit < 8"}
    async with consortium(tmp_path, (), policy) as network:
        visit = {"name": "visit", "type": "integer", "constraints": {"minimum": 0, "maximum": 999}}
        network.publish({"fields": [visit]})
        for peer, frame in [(1, PEOPLE), (2, made_up), (3, made_up)]:
            await network.join(peer, frame)
        own = await network.analyst("eve")
        await network.pin(2, 3)
        network.allow(2, 3, approval=False)
        if not policy:
            with pytest.raises(JobError, match=r"^peer 1 refused the job: it has pinned no keys"):
                await network.ask(query, job="describe", asker=own)
            assert not tap.of_kind((Accept, Batch, Contribution))
            return
        answer, _ = await network.ask(query, job="describe", asker=own)
    means = answer.values[[id_[-1] == "mean" for id_ in answer.ids], 0]
    assert means * 7 - 12 == pytest.approx(PEOPLE.cost[:8].to_numpy())


async def test_an_organiser_with_a_pinned_key_is_still_no_analyst(tmp_path):
    async with consortium(tmp_path) as network:
        await network.pin()
        await network.check_fit()
        network.allow(7, organiser_asks=False)
        with pytest.raises(JobError, match="peer 7 refused the job: the organiser is no analyst"):
            await network.ask()


def test_a_new_networks_organiser_has_no_key_to_ask_with(tmp_path):
    run("bootstrap", "init", "tables", "--dir", tmp_path)
    said = run("bootstrap", "submit", "--dir", tmp_path, "--job", "describe", expect=2).stderr
    assert "bootstrap invite --analyst NAME" in said and not (tmp_path / "analyst.pem").exists()


async def test_an_analyst_asks_nothing_until_they_have_pinned(tmp_path):
    async with consortium(tmp_path) as network:
        ada = await network.analyst("ada")
        await network.check_fit(asker=ada)
        ada.folder.roster_file.unlink()
        with pytest.raises(JobError, match="ada has pinned no keys yet"):
            await network.ask(asker=ada)


@pytest.mark.parametrize(
    ("job", "query"),
    [
        ("pca", {"columns": ("ssn",)}),
        ("describe", {"columns": ("age",), "where": "name >= 'm'"}),
        ("describe", {"columns": ("visit_id",)}),
        ("glm", {"formula": "age ~ I(patientId > 7)"}),
        ("lstsq", {"target": "mrn", "columns": ("age",)}),
    ],
)
async def test_names_and_ids_are_never_variables(tmp_path, monkeypatch, job, query):
    async with consortium(tmp_path) as network:
        people = dict.fromkeys(("ssn", "name", "visit_id", "patientId", "mrn"), "x")
        fields = [*schema_of(patients(0))["fields"], *({"name": name} for name in people)]
        network.publish({"fields": fields})
        for peer in network.frames:
            network.add(peer, patients(peer).assign(**people))
        with pytest.raises(InputError, match=r"^names and ids are never variables"):
            await network.ask(query, job=job)
        # An analyst's own program may skip that check.
        unchecked = lambda q, *_: (q, network.home.dictionaries.get("main"))  # noqa: E731
        monkeypatch.setattr(asking, "typed_query", unchecked)
        with pytest.raises(InputError, match=r"^peers 3, 7, 42 failed: names and ids"):
            await network.ask(query, job=job)
