"""The base of everything that is validated on its way in, from a socket or a file."""

import contextlib
import re
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    ValidationError,
    field_validator,
)

from peer.text import printable

_LONGEST_TEXT = 20_000
# Digits in a string pass for a number, and msgpack could not send a longer one on.
SENDABLE = range(-(2**63), 2**64)


def _stop_at_first_fault(schema: object, handler: GetCoreSchemaHandler, seen: set[str]) -> None:
    """Only the first is told, and to list those of a megabyte of bad items takes gigabytes."""
    if isinstance(schema, dict):
        if schema.get("type") in ("list", "tuple", "dict"):
            schema["fail_fast"] = True
        elif schema.get("type") == "definition-ref" and schema["schema_ref"] not in seen:
            seen.add(schema["schema_ref"])
            with contextlib.suppress(LookupError):  # a model that holds itself
                _stop_at_first_fault(handler.resolve_ref_schema(schema), handler, seen)
        schema = [part for key, part in schema.items() if key not in ("default", "metadata")]
    for inner in schema if isinstance(schema, list | tuple) else ():
        _stop_at_first_fault(inner, handler, seen)


class Model(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler, /) -> Any:
        _stop_at_first_fault(schema := handler(source), handler, set())
        return schema


class Tagged(Model):
    """A message. Its `kind` is its class's name, so that of `AskTime` is "ask-time"."""

    tag: ClassVar[str]
    kind: str = Field("", validate_default=True)

    def __init_subclass__(cls) -> None:
        cls.tag = re.sub(r"\B([A-Z])", r"-\1", cls.__name__).lower()

    @field_validator("kind")
    @classmethod
    def _fill_in(cls, given: str) -> str:
        if given not in ("", cls.tag):
            raise ValueError(f"should be {cls.tag!r}")
        return cls.tag


def _shown(text: str) -> str:
    """Cut and not refused: escapes lengthen it, and so does each party that passes it on."""
    return printable(text[:_LONGEST_TEXT])[:_LONGEST_TEXT]


PeerId = Annotated[int, Field(ge=1, lt=2**31)]
Whole = Annotated[int, Field(ge=SENDABLE.start, lt=SENDABLE.stop)]
Count = Annotated[int, Field(ge=0, lt=SENDABLE.stop)]
Fingerprint = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
# Safe inside a file name.
NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"
Name = Annotated[str, Field(pattern=f"^{NAME}$")]
Text = Annotated[str, AfterValidator(_shown)]


def describe(error: ValidationError) -> tuple[str, str]:
    """Return the first bad field and its fault, without quoting the value."""
    found = error.errors(include_input=False, include_url=False)
    first = found[0]
    if first["type"] == "missing":  # it may be there, and misspelt
        beside = (one for one in found if one["loc"][:-1] == first["loc"][:-1])
        first = next((one for one in beside if one["type"] == "extra_forbidden"), first)
    place = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
    fault = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if first["type"] == "extra_forbidden":
        fault = "is not a known setting" + (": write _ for -" if "-" in place else "")
    elif first["type"] == "missing":
        fault = "is missing"
    return printable(place.removesuffix(".constrained-int")), printable(fault)
