"""Sites whose tables or code differ."""

import json

import numpy as np
import pytest
import trio

from peer.errors import JobError, RefusedError
from peer.jobs.custom.data_file import read_data
from peer.jobs.custom.part import CustomPart, load_program
from peer.local.memory_network import run_in_memory
from peer.net.settings import Settings
from tests.support.commands import run
from tests.support.folders import allow

MEANS = """
async def means(node, rows):
    return await node.global_sum(rows.sum(axis=0)) / await node.global_sum(len(rows))
"""
USUAL = "bmi,age\n20,50\n"


@pytest.fixture
def job(tmp_path):
    def compute(tables, codes=(), columns=(), strict=False):
        peers, parts, settings = range(1, len(tables) + 1), {}, Settings(job="means")
        for peer, table in zip(peers, tables, strict=True):
            (data := tmp_path / "data").write_text(table)
            (code := tmp_path / "job.py").write_bytes([*codes, *[MEANS] * 9][peer - 1].encode())
            program, others = load_program(code, "means"), [p for p in peers if p != peer]
            parts[peer] = CustomPart(peer, others, program, read_data(data, columns), strict)
        links = {peer: part.neighbours for peer, part in parts.items()}
        found = trio.run(run_in_memory, links, settings, lambda p, n: parts[p].run(n, settings))
        return found[1].result.values.ravel().tolist(), found[1].facts, found[1].warnings

    return compute


@pytest.mark.parametrize("odd", ["age,bmi\n80,32\n", "Age,height,BMI\n80,170,32\n"])
@pytest.mark.parametrize("place", [0, 2])
def test_columns_are_matched_by_header(job, odd, place):
    tables = [USUAL, USUAL]
    tables.insert(place, odd)
    values, facts, warnings = job(tables)
    assert values == pytest.approx([24, 60]) and facts["reordered_peers"] == 1
    assert "matched by header" in warnings[0]


def test_tables_and_code_that_agree_bring_no_warning(job):
    windows = "\ufeff" + MEANS.replace("\n", "\r\n")
    values, facts, warnings = job([USUAL] * 3, [windows], strict=True)
    assert values == pytest.approx([20, 50]) and not warnings and not facts["code_differs"]


def test_with_no_usual_order_the_columns_must_be_named(job):
    tables = [USUAL, "age,bmi\n80,32\n"] * 2
    with pytest.raises(JobError, match=r"different orders.*--columns"):
        job(tables)
    assert job(tables, columns=["age", "bmi"])[0] == pytest.approx([65, 26])


def test_a_site_that_lacks_a_column_keeps_its_header_to_itself(job):
    with pytest.raises(JobError, match=r"lacks a column.*hiv_load") as failure:
        job([USUAL, USUAL, "bmi,hiv_load\n1,2\n"])
    assert "hiv_load" not in failure.value.public


@pytest.mark.parametrize(
    ("odd", "codes", "fact", "message"),
    [
        (USUAL, [MEANS.replace("axis=0)", "axis=0) * 2")], "code_differs", "code .* differs"),
        ("20 50\n", [], "unmatched_columns", "only some have one"),
    ],
)
def test_a_difference_is_a_warning_or_under_strict_a_refusal(job, odd, codes, fact, message):
    _, facts, warnings = job([odd, USUAL, USUAL], codes)
    assert facts[fact] and len(warnings) == 1
    with pytest.raises(RefusedError, match=message):
        job([odd, USUAL, USUAL], codes, strict=True)


@pytest.mark.slow
def test_on_daemons_with_each_operators_own_files(deployment, tmp_path):
    (code := tmp_path / "job.py").write_text(MEANS)
    (table := tmp_path / "table.csv").write_text(USUAL + "22,60\n30,70\n")
    run("peer", "split", "custom", f"{code}:means", table, "--dir", deployment.folder)
    deployment.peers = [1, 2, 3]
    (own,) = (deployment.folder / "peer-2").glob("*.py")
    own.write_text(MEANS + "# edited\n")
    deployment.start()
    assert "the peers' code for this job differs" in deployment.submit(expect=3).stderr
    allow(deployment.folder, strict=False)
    done = deployment.submit("--report", report := tmp_path / "report.json")
    assert "warning: the peers' code for this job differs" in done.stderr
    assert json.loads(report.read_text())["code_differs"]
    rows = np.loadtxt(deployment.result_file(1), delimiter=",", skiprows=1, usecols=1)
    assert rows == pytest.approx([24, 60])

    own.write_text("async def means(node, rows):\n    raise ValueError(f'too old: {rows[0, 1]}')")
    told = deployment.submit(expect=3).stderr
    assert "ValueError in line 2" in told and "too old: 60.0" in deployment.log(2)
    assert "too old" not in told + "".join(map(deployment.log, (1, 3, "bootstrap")))
    assert "too old" in run("peer", "run", "custom", f"{own}:means", table, expect=3).stderr
