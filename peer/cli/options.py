"""Options that several commands share, each declared once."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from peer.jobs.settings import make_settings
from peer.net.settings import Settings

ReportFile = Annotated[
    Path | None,
    Option("--report", metavar="F", help="Write the job's figures to F: JSON, or a page if .html."),
]
Peers = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="How many peers share the rows, nodes or users; `all` is one for each. Default: 8, or "
        "fewer if there are fewer of those.",
    ),
]
Processes = Annotated[
    int | None,
    Option(
        metavar="P", help="How many processes host the peers. Default: one each; for run, up to 16."
    ),
]


def _setting(metavar: str | None, text: str, name: str | None = None) -> Any:
    default = f" Default: {Settings.model_fields[name].default}." if name else ""
    return Option(metavar=metavar, help=text + default)


@dataclass(frozen=True)
class JobOptions:
    scheme: Annotated[
        str | None,
        _setting("NAME", "shamir, paillier or mask; perturb, a weak baseline; or none.", "scheme"),
    ] = None
    verify: Annotated[
        bool | None,
        Option(
            "--verify/--no-verify",
            help="shamir, paillier: check every share, and name peers that cheat.",
        ),
    ] = None
    threshold: Annotated[
        int | None, _setting("T", "How many helpers it takes to open a message.", "threshold")
    ] = None
    committee: Annotated[
        str | None, _setting("K|all", "The most helpers that a receiver has.", "committee")
    ] = None
    method: Annotated[
        str | None, _setting("NAME", "auto, jacobi, gauss-seidel, cg or cgls.", "method")
    ] = None
    mode: Annotated[
        str | None, _setting("sync|async", "With async, each peer steps at its own pace.", "mode")
    ] = None
    max_staleness: Annotated[
        int | None, _setting("S", "async: the most steps on one old message.", "max_staleness")
    ] = None
    relay: Annotated[
        str | None, _setting("auto|always", "With always, only neighbours connect.", "relay")
    ] = None
    omega: Annotated[float | None, _setting("W", "Multiply each step by W.", "omega")] = None
    tol: Annotated[float | None, _setting("X", "Stop at this relative residual.", "tol")] = None
    max_rounds: Annotated[int | None, _setting("R", "Give up after R rounds.", "max_rounds")] = None
    rounds: Annotated[
        int | None, _setting("R", "Run exactly R rounds from a zero start, which leaks inputs.")
    ] = None
    start: Annotated[
        str | None, _setting("masked|zero", "The first x. Default: masked under a private scheme.")
    ] = None
    scale: Annotated[float | None, _setting("S", "Size the mask for an answer as large as S.")] = (
        None
    )
    key_bits: Annotated[int | None, _setting("N", "The size of Paillier keys.", "key_bits")] = None
    noise: Annotated[
        float | None, _setting("SIGMA", "The standard deviation of perturb's noise.", "noise")
    ] = None
    ridge: Annotated[
        float | None, _setting("L", "lstsq, recommend: add L‖x‖² to what is minimised.")
    ] = None
    mean: Annotated[bool | None, Option("--mean", help="sum: give the weighted mean.")] = None
    allow_missing: Annotated[
        bool | None, Option("--allow-missing", help="sum: leave out peers silent for --timeout.")
    ] = None
    min_senders: Annotated[
        int | None, _setting("N", "sum: the fewest senders left to a receiver.", "min_senders")
    ] = None
    damping: Annotated[
        float | None, _setting("D", "trust: the share of a score that follows ratings.", "damping")
    ] = None
    model: Annotated[str | None, _setting("NAME", "recommend: bell-koren or weights.", "model")] = (
        None
    )
    min_raters: Annotated[
        int | None, _setting("N", "recommend: model only items with N raters.", "min_raters")
    ] = None
    timeout: Annotated[
        float | None, _setting("S", "Seconds to wait for a silent peer.", "timeout")
    ] = None
    job_file: Annotated[
        Path | None, _setting("F", "Take settings from this TOML file. Options override it.")
    ] = None

    def settings(self, default_file: Path | None = None, **fixed: str | None) -> Settings:
        given = {name: value for name, value in vars(self).items() if name != "job_file"}
        return make_settings(given | fixed, self.job_file or default_file)


def with_groups(command: Callable[..., None], **groups: type) -> Callable[..., None]:
    """Give Typer the fields of each dataclass parameter as options, and `command` the dataclass.

    `groups` gives the class of a parameter whose annotation is only a protocol.
    """
    parameters: list[inspect.Parameter] = []
    found: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        group = groups.get(name, parameter.annotation)
        if isinstance(group, type) and dataclasses.is_dataclass(group):
            found[name] = group
            parameters += inspect.signature(group).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        for name, group in found.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        command(**values)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    vars(flat)["__signature__"] = inspect.Signature(keywords)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat
