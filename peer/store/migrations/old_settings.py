"""Format 1 of a job's settings and of a policy, as format 2 has them.

What is known here of the jobs is as it stood in format 1, and must not follow later changes.
"""

from typing import Any, TypeAlias

Table: TypeAlias = dict[str, Any]

_ITERATION = {"tol", "max_rounds", "start", "scale", "key_bits"}
_STATIONARY = {"mode", "max_staleness", "omega", "rounds", "noise"}
# Format 1 spelt out every setting. Of these, a job passed over all but its own.
_USED = {
    "solve": {*_ITERATION, *_STATIONARY, "method"},
    "lstsq": {*_ITERATION, "method", "rounds", "ridge"},
    "sum": {"key_bits", "noise", "allow_missing", "min_senders", "mean"},
    "product": set(),
    "trust": {*_ITERATION, *_STATIONARY, "damping"},
    "recommend": {*_ITERATION, "ridge", "model", "min_raters"} - {"scale"},
    "beliefs": {*_ITERATION, "coupling"},
}
_USED_BY_OWN_JOBS = {"key_bits", "noise"}
# For the jobs with a sealed path: the setting that names the path, and one that rules it out.
_SEALING = {"lstsq": ("method", "rounds"), "recommend": ("model", "ridge")}
# These had one method, and no name for it.
_BY_JACOBI = ("trust", "beliefs")
# Users' jobs could once have these names.
TAKEN = ("beliefs", "describe", "glm", "cox", "survival", "pca", "cluster", "study")
_ALL_A_MEMBERS_JOBS = {"lstsq", "describe", "glm", "pca", "cluster"}


def job_settings(table: Table, *, own: bool) -> Table:
    """Without those that its job passed over. `own` says that the job is a user's."""
    job = table.get("job", "solve")
    used = _USED_BY_OWN_JOBS if own else _USED.get(job, _USED_BY_OWN_JOBS)
    if job == "recommend" and _is_first_release(table) and table.get("model") == "bell-koren":
        table = table | {"model": "auto"}  # it was the default, and so was not asked for
    if job in _SEALING:
        path, obstacle = _SEALING[job]
        plain = table.get("scheme", "shamir") == "shamir" and not table.get("verify")
        if plain and table.get(path, "auto") in ("auto", "sealed") and not table.get(obstacle):
            used = used - _ITERATION
    unused = set().union(*_USED.values()) - used
    kept = {name: value for name, value in table.items() if name not in {*unused, "format"}}
    if own:
        return kept | ({"job": new_name(job)} if job in TAKEN else {})
    return with_method(kept)


def with_method(settings: Table) -> Table:
    return settings | ({"method": "jacobi"} if settings.get("job") in _BY_JACOBI else {})


def _is_first_release(settings: Table) -> bool:
    """It gave every job the options of all."""
    return {"damping", "model"} <= settings.keys()


def is_own(settings: Table) -> bool:
    job = settings.get("job", "solve")
    return job not in _USED or (job in TAKEN and _is_first_release(settings))


def new_name(job: str) -> str:
    return f"my_{job}"


def fixed_policy(policy: Table, settings: Table, thresholds: Table, *, split: bool) -> None:
    """As a new folder's would be, wherever it has an old default."""
    if not policy.get("strict") and policy.get("min_threshold", 2) == 2:
        floor = 3 if settings.get("job") in _SEALING and not split else 2
        lowest = min([settings.get("threshold", 3), *thresholds.values()])
        policy["min_threshold"] = max(lowest, floor)
    if split and 0 < settings.get("damping", 1) < 0.1:
        policy["min_damping"] = settings["damping"]
    policy |= {"strict": True, "trust_bootstrap": split}


def member_policy(policy: Table, *, split: bool) -> None:
    """Old defaults become the new ones, and nothing that an operator narrowed is widened."""
    if policy.get("min_threshold", 2) == 2:
        policy["min_threshold"] = 3
    if {*policy.get("jobs", ())} == _ALL_A_MEMBERS_JOBS:
        policy["jobs"] += ["cox", "survival"]
    if (share := policy.get("max_parameters", 0.33)) <= 0.33:
        policy["max_parameters"] = min(share, 0.1)
    policy["min_cell"] = max(policy.get("min_cell", 5), policy.pop("min_moves", 1))
    policy["strict"] = not policy.pop("open_paths", False) or policy.get("strict", False)
    policy["approval"] = "always" if policy.get("approval") and "epsilon_budget" in policy else True
    policy["organiser_asks"] = split or "organiser" in policy.get("analysts", ())
