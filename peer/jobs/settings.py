"""A job's settings, from what the user gave and any job file."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import ValidationError

from peer.crypto import paillier
from peer.errors import InputError
from peer.net.model import describe
from peer.net.settings import Settings
from peer.store.storage import load_table

_FAULTS = {
    "thresholds": "should be a peer's id = its threshold. Other settings go above [thresholds]",
    "committee": "should be a whole number above 0, or all",
    "key_bits": f"should be a multiple of 256 from {paillier.SAFE_BITS} to 8192: less is unsafe",
}


def make_settings(options: Mapping[str, object], file: Path | None = None) -> Settings:
    """Options that are None take their value from `file`, or else the default."""
    given = {name: value for name, value in options.items() if value is not None}
    try:
        settings = Settings.model_validate((load_table(file) if file else {}) | given)
        if paillier.size_allowed(settings.key_bits):
            return settings
        name, fault = "key_bits", ""
    except ValidationError as error:
        name, fault = describe(error)
    fault = _FAULTS.get(name.partition(".")[0], fault)
    if name in given:
        raise InputError(f"--{name.replace('_', '-')} {fault}.")
    raise InputError(f"{file}: {name} {fault}." if name else f"{fault}.")
