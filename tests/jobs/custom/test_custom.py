"""Jobs of the user's own, on daemons."""

import numpy as np
import pytest

import peer
from peer.jobs.custom.data_file import read_data
from tests.support.networks import loopback, plan_for
from tests.support.reference import dominant

JOBS = """
async def total(node, rows):
    return await node.global_sum(rows.sum())

async def leaky(node, rows):
    raise ValueError(rows)

async def ragged(node, rows):
    return [[1, 2], [3]]

async def stuck(node, rows):
    await (node.global_sum(1) if node.id == 1 else node.neighbour_sum(1, scale=1))
"""


@pytest.mark.filterwarnings("error:Module globals")
async def test_operators_enable_a_job_in_their_own_policy(tmp_path):
    plan = plan_for(dominant(3, density=1), method="auto")
    async with loopback(plan, tmp_path / "net") as network:
        for number in (1, 2, 3):
            with pytest.raises(peer.JobError, match="3 refused the job: the job total is not"):
                await network.submit(job="total")
            home = tmp_path / f"net/peer-{number}"
            (home / "ours.py").write_text(JOBS)
            (home / "ours.csv").write_text(f"{number}\n0.125\n")
            with (home / "peer.toml").open("a") as config:
                for name in ("total", "leaky", "ragged", "stuck"):
                    config.write(f'[policy.custom.{name}]\nfile="ours.py"\ndata="ours.csv"\n')
                    config.write(f'function="{name}"\n')
        with pytest.raises(peer.JobError, match=r"ValueError in line 6 of ours\.py") as failure:
            await network.submit(job="leaky")
        assert "0.125" not in str(failure.value)
        with pytest.raises(peer.JobError, match="waiting for each other"):
            await network.submit(job="stuck", timeout=3)
        with pytest.raises(peer.JobError, match="must return a number"):
            await network.submit(job="ragged")
        await network.submit(job="total")
        assert network.solution() == pytest.approx(np.full((3, 1), 6.375))


@pytest.mark.parametrize(
    ("text", "rows", "warned"),
    [
        ("Unnamed: 0,a\n0,5\n1,6\n", [[0, 5], [1, 6]], True),
        ("rownames,a\n1,5\n2,6\n", [[1, 5], [2, 6]], True),
        ("rownames,a\nx,5\ny,6\n", [[5], [6]], False),
        (",a\n0,5\n1,6\n", [[5], [6]], False),
    ],
)
def test_a_job_finds_its_columns_in_the_places_that_it_always_did(tmp_path, text, rows, warned):
    (file := tmp_path / "ours.csv").write_text(text)
    assert read_data(file, (), (said := []).append).values.tolist() == rows
    assert any(text.startswith("warning") for text in said) == warned
