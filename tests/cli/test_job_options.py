"""Each job's help shows what applies to it, and nothing that it refuses."""

import pytest

from peer.errors import InputError
from peer.jobs.settings import make_settings
from peer.jobs.table import COMMANDS
from tests.support.commands import flags_of, run

# For each option that only some jobs have, a value that does something.
EFFECTIVE = {
    "verify": True,
    "mode": "async",
    "ridge": 1,
    "mean": True,
    "allow_missing": True,
    "min_senders": 3,
    "damping": 0.5,
    "model": "weights",
    "min_raters": 2,
    "coupling": 0.1,
}
# A statistic refuses --verify only later, since a user's job may have its name.
EXCEPTIONS = {(job, "verify"): False for job in ("describe", "glm", "pca", "cluster")}
EXCEPTIONS["cluster", "model"] = True  # of its question, and not a setting


def accepts(job, **options):
    try:
        return bool(make_settings({"job": job, **options}))
    except InputError:
        return False


@pytest.mark.parametrize(
    ("verb", "job"),
    [
        (verb, name)
        for name, job in COMMANDS.items()
        for verb in [
            "peer run",
            "peer audit",
            *["peer split", "bootstrap init"] * bool(job.description),
        ]
    ],
)
def test_an_option_is_shown_just_where_it_is_accepted(verb, job):
    shown = flags_of(f"{verb} {job}")
    for name, value in EFFECTIVE.items():
        expected = EXCEPTIONS.get((job, name), accepts(job, **{name: value}))
        assert shown[f"--{name.replace('_', '-')}"] == expected, name
    assert shown["--method"] == (job in ("solve", "lstsq")) and shown["--threshold"]


@pytest.mark.slow
def test_a_hidden_option_is_passed_over_or_explained(tmp_path):
    (edges := tmp_path / "edges").write_text("1 2\n")
    text = run("peer", "audit", "trust", "--help").stdout
    assert "--damping" in text and "--ridge" not in text
    run("peer", "audit", "trust", edges, "--ridge", 0, "--min-raters", 5, "--model", "bell-koren")
    refused = run("peer", "audit", "trust", edges, "--ridge", 1, expect=2)
    assert "--ridge is for the job lstsq or recommend, not trust" in refused.stderr


@pytest.mark.slow
def test_a_users_function_may_take_the_name_of_a_later_job_only(tmp_path):
    (tmp_path / "j.py").write_text("async def beliefs(node, rows):\n    return 2 * rows")
    (tmp_path / "t").write_text("4\n")
    done = run("peer", "run", "custom", "j.py:beliefs", "t", "--report", "r.html", cwd=tmp_path)
    assert done.stdout == "id,value\n1/1,8.0\n" and "own code" in (tmp_path / "r.html").read_text()
    refused = run("peer", "run", "custom", "j.py:trust", "t", cwd=tmp_path, expect=2)
    assert "'trust' cannot name a job" in refused.stderr
