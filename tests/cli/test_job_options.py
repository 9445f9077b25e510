"""Each job's help shows what applies to it, and nothing that it refuses."""

import pytest

from peer.catalogue import COMMANDS, GRAPH_JOBS
from peer.errors import InputError
from peer.job_settings import make_settings
from tests.support.commands import flags_of, run

# For each option that only some jobs have, a value that does something.
EFFECTIVE = {
    "tol": 0.1,
    "key_bits": 4096,
    "omega": 0.5,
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
EXCEPTIONS = {("cluster", "model"): True}  # of its question, and not a setting
OPEN_PATHS = {"lstsq": {"method": "cgls"}, "recommend": {"model": "weights"}}
OPEN_PATHS |= {job: {"method": "jacobi"} for job in ("trust", "beliefs")}


def accepts(job, **options):
    try:
        return bool(make_settings({"job": job, **OPEN_PATHS.get(job, {}), **options}))
    except InputError:
        return False


@pytest.mark.parametrize(
    ("verb", "job"),
    [
        (verb, name)
        for name in COMMANDS
        for verb in [
            "peer run",
            "peer audit",
            *["peer split", "bootstrap init"] * (name in GRAPH_JOBS),
        ]
    ],
)
def test_an_option_is_shown_just_where_it_is_accepted(verb, job):
    shown = flags_of(f"{verb} {job}")
    for name, value in EFFECTIVE.items():
        expected = EXCEPTIONS.get((job, name), accepts(job, **{name: value}))
        assert (f"--{name.replace('_', '-')}" in shown) == expected, name
    assert ("--method" in shown) == (job in ("solve", "lstsq", "trust", "beliefs")) and all(
        shown.values()
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"job": "glm", "tol": 1e-12}, "--tol is for solve, .*, not glm. Drop it"),
        ({"job": "trust", "ridge": 0}, "--ridge is for lstsq and recommend, not trust"),
        ({"job": "sum", "mode": "sync"}, "--mode is for solve and trust, not sum"),
        ({"job": "sum", "noise": 2}, "--noise is added only by --scheme perturb"),
        ({"job": "lstsq", "tol": 1e-3}, "it has no --tol.*--method cgls"),
        ({"job": "recommend", "ridge": 1}, "it has no --ridge.*--model bell-koren"),
        ({"job": "recommend", "max_rounds": 9}, "it has no --max-rounds.*--model weights"),
        ({"job": "pca", "verify": True}, "runs only sealed"),
    ],
)
def test_an_option_that_would_do_nothing_is_an_error(options, said):
    with pytest.raises(InputError, match=said):
        make_settings(options)


def test_a_job_file_gives_another_job_what_that_one_uses(tmp_path):
    (file := tmp_path / "job.toml").write_text('job = "solve"\ntol = 0.1\nscheme = "mask"\n')
    assert make_settings({"job": "mine"}, file).model_fields_set == {"job", "scheme"}
    file.write_text('job = "sum"\ntol = 0.1\n')
    with pytest.raises(InputError, match=r"job\.toml: tol is for solve"):
        make_settings({}, file)


@pytest.mark.slow
def test_a_users_function_cannot_take_the_name_of_a_job(tmp_path):
    for words in ("peer run custom j.py:glm t", "bootstrap init custom beliefs --peers 3 --dir n"):
        assert "one of peersum's own jobs" in run(*words.split(), cwd=tmp_path, expect=2).stderr
