"""A job's settings as flags: those that jobs share, and those that each declares."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, get_args, get_origin

from pydantic.fields import FieldInfo
from typer import Option

from peer.catalogue import ANALYSES, COMMANDS, GRAPH_JOBS, JOBS, check_own_name
from peer.cli.groups import changed, group_of, merged
from peer.job_settings import flag, make_guards, make_query, make_settings
from peer.jobs.base import ANY_SCHEME, Job
from peer.jobs.inputs import WholeInput
from peer.jobs.outlines import parse_names
from peer.jobs.queries import REPEATS
from peer.jobs.sealing import Sealing
from peer.net.model import Model
from peer.net.settings import Settings
from peer.stats.analysis import Analysis
from peer.stats.guards import Guards

_SCHEMES = "shamir, paillier or mask; {}or none."
_METHODS = "auto, jacobi, gauss-seidel, cg, gmres or cgls; or sealed, which hides the matrix too."
_SEALED_OR = "sealed, which has no {}; or {}, which discloses more. auto is sealed."


def _flag(kind: Any, metavar: str | None, text: str | None, default: object = None) -> Any:
    shown = "" if default is None else f" Default: {default}."
    return Annotated[kind | None, Option(metavar=metavar, help=f"{text}{shown}")]


def _switch(spelling: str, text: str | None) -> Any:
    return Annotated[bool | None, Option(spelling, help=text)]


_DEFAULT = Settings()
_SHARED: dict[str, Any] = {
    "scheme": _flag(str, "NAME", _SCHEMES.format("perturb, a weak baseline; "), _DEFAULT.scheme),
    "verify": _switch(
        "--verify/--no-verify", "shamir, paillier: check every share, and name peers that cheat."
    ),
    "threshold": _flag(
        int, "T", "How many helpers it takes to open a message.", _DEFAULT.threshold
    ),
    "committee": _flag(str, "K|all", "The most helpers that a receiver has.", _DEFAULT.committee),
    "method": _flag(str, "NAME", _METHODS, _DEFAULT.method),
    "mode": _flag(str, "sync|async", "With async, each peer steps at its own pace.", _DEFAULT.mode),
    "max_staleness": _flag(
        int, "S", "async: the most steps on one old message.", _DEFAULT.max_staleness
    ),
    "relay": _flag(str, "auto|always", "With always, only neighbours connect.", _DEFAULT.relay),
    "omega": _flag(float, "W", "Multiply each step by W.", _DEFAULT.omega),
    "tol": _flag(
        float, "X", "Stop at this relative residual or, if sealed, this error.", _DEFAULT.tol
    ),
    "max_rounds": _flag(int, "R", "Give up after R rounds.", _DEFAULT.max_rounds),
    "rounds": _flag(int, "R", "Run exactly R rounds from a zero start, which leaks inputs."),
    "start": _flag(str, "masked|zero", "The first x. Default: masked under a private scheme."),
    "scale": _flag(float, "S", "Size the mask for an answer as large as S."),
    "key_bits": _flag(int, "N", "The size of Paillier keys.", _DEFAULT.key_bits),
    "noise": _flag(float, "SIGMA", "The standard deviation of perturb's noise.", _DEFAULT.noise),
    "allow_missing": _switch("--allow-missing", "Leave out peers silent for --timeout."),
    "min_senders": _flag(int, "N", "The fewest senders left to a receiver.", _DEFAULT.min_senders),
    "timeout": _flag(float, "S", "Seconds to wait for a silent peer.", _DEFAULT.timeout),
    "job_file": _flag(Path, "F", "Take settings from this TOML file. Options override it."),
}


class JobOptions:
    """The base of the groups that `options_for` makes."""

    job_file: Path | None

    def settings(self, job: str | None, default_file: Path | None = None) -> Settings:
        given = {name: value for name, value in vars(self).items() if name != "job_file"}
        return make_settings(given | {"job": job}, self.job_file or default_file)

    def without_query(self) -> tuple[Self, dict[str, object]]:
        """Apart from the flags that a question has too, and then those."""
        both = {name: value for name, value in vars(self).items() if name in _query_fields()}
        return dataclasses.replace(self, **dict.fromkeys(both)), both  # type: ignore[type-var]


def settings_for(source: WholeInput, options: JobOptions) -> Settings:
    if code := source.code():
        check_own_name(code.function)
        return options.settings(code.function)
    return options.settings(
        next(n for n, job in GRAPH_JOBS.items() if type(source) is job.whole_input)
    )


class Asked:
    """The base of the groups that `asked_for` makes: an analysis's flags, and the guards."""

    job: ClassVar[str]

    def analysis(self) -> Analysis:
        job = ANALYSES[self.job]
        query = make_query(job, _given(vars(self), job.query.model_fields))
        assert isinstance(query, Analysis)
        return query

    def guards(self) -> Guards:
        return make_guards(_given(vars(self), Guards.model_fields))


def asked_for(job: str) -> type:
    flags = _flags_of(ANALYSES[job].query)
    for name, default in make_guards({}):
        flags[name] = _as_flag(name, Guards.model_fields[name], default)
    return group_of(flags, type("Asked", (Asked,), {"job": job}))


@functools.cache
def options_for(job: Job) -> type:
    shared = {name: _SHARED[name] for name in _SHARED if job.uses(name) or name == "job_file"}
    if not job.takes >= ANY_SCHEME:
        shared["scheme"] = _flag(str, "NAME", "This job runs only under shamir.")
        shared["verify"] = _switch("--verify/--no-verify", "This job cannot be verified.")
    elif "noise" not in shared:
        shared["scheme"] = _flag(str, "NAME", _SCHEMES.format(""), _DEFAULT.scheme)
    if sealing := _sealed_by_default(job):
        only_open = [flag(name) for name in ("verify", *sealing.unused) if name in shared]
        text = _SEALED_OR.format(", ".join(only_open), sealing.open_path)
        shared["method"] = _flag(str, "NAME", text, "auto")
    return group_of(_flags_of(job.options) | shared, JobOptions)


def _sealed_by_default(job: Job) -> Sealing | None:
    """If it takes --method to open it."""
    sealing = job.sealing
    return sealing if sealing and sealing.by_default and sealing.option == "method" else None


def options_for_any_job() -> type:
    others = (
        f"{name}: sealed or {sealing.open_path}."
        for name, job in JOBS.items()
        if (sealing := _sealed_by_default(job))
    )
    method = _flag(str, "NAME", " ".join([_METHODS, *others]), _DEFAULT.method)
    flags = _of_any_job() | {"method": method}
    for name in flags.keys() & (asked := _query_flags()):
        texts = (get_args(group[name])[1].help for group in (flags, asked))
        flags[name] = changed(flags[name], help=" ".join(texts))
    return group_of(flags, JobOptions)


class QueryOptions:
    """The base of the group that `query_options` makes."""

    def given(self) -> dict[str, object]:
        return _given(vars(self), _query_fields())


def query_options() -> type:
    """The flags of all the questions that a network of tables takes, bar those of any job."""
    flags = {name: kind for name, kind in _query_flags().items() if name not in _of_any_job()}
    return group_of(flags, QueryOptions)


def _given(values: Mapping[str, Any], fields: Mapping[str, FieldInfo]) -> dict[str, object]:
    return {
        name: parse_names(",".join(value), name) if _is_list(fields[name]) else value
        for name, value in values.items()
        if value is not None and name in fields
    }


@functools.cache
def _query_flags() -> dict[str, Any]:
    return merged({name: _flags_of(job.query) for name, job in COMMANDS.items() if job.query})


def _flags_of(model: type[Model]) -> dict[str, Any]:
    return {name: _as_flag(name, field) for name, field in model.model_fields.items()}


def _query_fields() -> dict[str, FieldInfo]:
    queries = (job.query for job in COMMANDS.values() if job.query)
    return {name: field for query in queries for name, field in query.model_fields.items()}


@functools.cache
def _of_any_job() -> dict[str, Any]:
    return _SHARED | merged({name: _flags_of(job.options) for name, job in JOBS.items()})


def _as_flag(name: str, field: FieldInfo, default: object = None) -> Any:
    """`default` is shown in place of the field's own."""
    kinds = (field.annotation, *get_args(field.annotation))
    if bool in kinds:
        return _switch(flag(name), field.description)
    if _has_origin(field, tuple) or _has_origin(field, dict) or field.json_schema_extra == REPEATS:
        return _flag(list[str], field.title, field.description)
    kind = next((kind for kind in (int, float) if kind in kinds), str)
    if default is None and not (field.is_required() or field.default_factory):
        default = field.default
    return _flag(kind, field.title, field.description, default)


def _is_list(field: FieldInfo) -> bool:
    """With commas between its items. Those of a flag that repeats may have their own."""
    return _has_origin(field, tuple) and field.json_schema_extra != REPEATS


def _has_origin(field: FieldInfo, origin: type) -> bool:
    """As `tuple[str, ...] | None` has tuple."""
    kind = field.annotation
    return origin in map(get_origin, get_args(kind) if type(None) in get_args(kind) else [kind])
