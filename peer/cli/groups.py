"""Dataclasses as groups of a command's arguments."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, get_args


def with_groups(command: Callable[..., None], **groups: type) -> Callable[..., None]:
    """Give Typer the fields of each dataclass parameter as options, and `command` the dataclass.

    `groups` gives the class of a parameter whose annotation is only a base class.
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


def group_of(options: Mapping[str, Any], base: type = object) -> type:
    """A group with these annotations, each of which defaults to None."""
    fields = [(name, annotation, None) for name, annotation in options.items()]
    about = {"__doc__": base.__doc__}
    return dataclasses.make_dataclass("Group", fields, bases=(base,), namespace=about, frozen=True)


def changed(annotation: Any, **changes: object) -> Any:
    """An option's annotation, with another `help`."""
    kind, option = get_args(annotation)
    vars(option := copy.copy(option)).update(changes)
    return Annotated[kind, option]


def merged(by_job: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Several jobs' options for one command. The help of each names the jobs that have it."""
    found = {}
    for name in dict.fromkeys(name for options in by_job.values() for name in options):
        jobs = [job for job, options in by_job.items() if name in options]
        annotation = by_job[jobs[0]][name]
        text = get_args(annotation)[1].help
        if len(jobs) < len(by_job):
            annotation = changed(annotation, help=f"{', '.join(jobs)}: {text[0].lower()}{text[1:]}")
        found[name] = annotation
    return found


def annotations_of(group: type) -> dict[str, Any]:
    return {field.name: field.type for field in dataclasses.fields(group)}
