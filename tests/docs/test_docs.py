"""The manual's examples run, and it lists what exists."""

import dataclasses
import os
import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import peer
from peer.catalogue import JOBS, AnalysisJob
from peer.cli.job_options import options_for_any_job
from peer.daemon.policy import Policy
from peer.stats.guards import Guards
from tests.support.commands import BIN, free_port, on_a_terminal, run
from tests.support.reference import dominant, save_matrix

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, page):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_every_example_runs(tmp_path):
    rng = np.random.default_rng(0)
    save_matrix(tmp_path / "A.mtx", dominant(3, density=1))
    np.savetxt(tmp_path / "b.txt", [1, 2, 3])
    houses = rng.normal(size=(12, 3)) * [9, 3, 1]
    np.savetxt(tmp_path / "houses.csv", houses, delimiter=",", header="area,age,price", comments="")
    (tmp_path / "links.txt").write_text("a b\nb c\n")
    (tmp_path / "load.txt").write_text("a,1\nb,2\nc,3\n")
    for folder in ("docs", "deploy"):
        (tmp_path / folder).symlink_to(ROOT / folder)

    shell = [block for page in PAGES for block in blocks("sh", page) if "make " not in block]
    script = "".join(shell).replace(":7400", f":{free_port()}")
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    with subprocess.Popen(
        ["bash", "-exc", script], cwd=tmp_path, env=environment, start_new_session=True
    ) as process:
        try:
            assert process.wait(900) == 0
        finally:
            os.killpg(process.pid, signal.SIGKILL)  # the daemons that the examples leave running
    programs = [block for page in PAGES for block in blocks("python", page)]
    subprocess.run([sys.executable, "-c", "\n".join(programs)], cwd=tmp_path, check=True)
    assert len(shell) > 5 and len(programs) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        text = (page.parent / name if name else page).read_text(errors="replace")
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        assert not anchor or anchor in slugs, target


def test_the_manual_lists_every_option_and_public_name():
    commands = (ROOT / "docs/commands.md").read_text()
    for option in dataclasses.fields(options_for_any_job()):
        assert f"`--{option.name.replace('_', '-')}" in commands
    assert all(f"`{name}" in (ROOT / "docs/python.md").read_text() for name in peer.__all__)
    (shown,) = blocks("toml", ROOT / "docs/security.md")
    assert Policy(**tomllib.loads(shown)["policy"]) == Policy()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/statistics.md"])
def test_the_first_example_prints_what_is_shown(page, tmp_path):
    run("peer", "examples", cwd=tmp_path)
    words = f"PATH={BIN}:$PATH; {blocks('sh', ROOT / page)[0]}"
    shown = on_a_terminal(["bash", "-ec", words], cwd=tmp_path)
    assert shown == blocks("text", ROOT / page)[0].splitlines()


def test_the_examples_replace_no_ones_file(tmp_path):
    (ours := tmp_path / "west.csv").write_text("age\n40\n")
    assert "Choose another --dir" in run("peer", "examples", "--dir", tmp_path, expect=2).stderr
    assert [*tmp_path.iterdir()] == [ours] and ours.read_text() == "age\n40\n"


def test_the_statistics_options_and_guards_are_listed():
    text = "".join(
        (ROOT / "docs" / page).read_text()
        for page in ("statistics.md", "models.md", "disclosure.md")
    )
    for job in JOBS.values():
        for name in job.query.model_fields if isinstance(job, AnalysisJob) else ():
            assert f"--{name.replace('_', '-')}" in text
    for name, field in Guards.model_fields.items():
        assert f"| `{name}` | {field.default} |" in text
