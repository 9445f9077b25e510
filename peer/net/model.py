"""The base of everything that is validated on its way in, from a socket or a file."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from peer.text import printable


class Model(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )


PeerId = Annotated[int, Field(ge=1, lt=2**31)]
Count = Annotated[int, Field(ge=0)]
Fingerprint = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
# Safe inside a file name.
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")]
Text = Annotated[str, Field(max_length=20_000), AfterValidator(printable)]


def describe(error: ValidationError) -> tuple[str, str]:
    """Return the first bad field and its fault, without quoting the value."""
    first = error.errors(include_input=False, include_url=False)[0]
    place = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
    fault = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if first["type"] == "extra_forbidden":
        fault = "is not a known setting" + (": write _ for -" if "-" in place else "")
    elif first["type"] == "missing":
        fault = "is missing"
    elif first["type"] == "union_tag_invalid":
        fault = "is of no known kind"
    return printable(place.removesuffix(".constrained-int")), printable(fault)
