"""Dictionaries in files: one that a person wrote, and those that the bootstrap publishes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from peer.errors import InputError
from peer.logs import log
from peer.net.dictionary import Dictionary
from peer.net.model import describe
from peer.readers.decoding import read_text
from peer.store import storage
from peer.store.registered import checked_name

# So that it fits in a question.
_LONGEST = 4_000_000


def read_dictionary(given: Path | Mapping[str, Any]) -> Dictionary:
    source = given if isinstance(given, Path) else "the dictionary"
    try:
        text = read_text(given) if isinstance(given, Path) else json.dumps(given, default=str)
        if len(text) > _LONGEST:
            raise InputError(f"{source} has over {_LONGEST:,} characters. Shorten it.")
        table = json.loads(text)
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{source} is not JSON: {error}. Correct that.") from None
    if not isinstance(table, dict):
        raise InputError(f'{source} is no Table Schema, which begins {{"fields": [.')
    storage.check_format(Path(source), table.pop("format", 1))
    try:
        return Dictionary.model_validate(table)
    except ValidationError as error:
        place, fault = describe(error)
    match place.split(".", 2):
        case ["fields", number, *rest] if isinstance(field := table["fields"][int(number)], dict):
            name = repr(str(field["name"])[:40]) if "name" in field else int(number) + 1
            place = f"the field {name}" + "".join(f": {part.removesuffix('.int')}" for part in rest)
    fault = fault.replace("a known setting", "a property that peersum checks. Correct or remove it")
    raise InputError(f"{source}: {f'{place} {fault}'.strip()}.")


def as_text(dictionary: Dictionary) -> str:
    """With a line for each field, for a person to edit."""
    table = dictionary.model_dump(mode="json")
    fields = ",\n".join(f"  {json.dumps(f, ensure_ascii=False)}" for f in table.pop("fields"))
    rest = "".join(f",\n {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    return f'{{"fields": [\n{fields}]{rest}}}\n'


class Published:
    """By the name of the table that each describes."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "dictionaries"

    def get(self, name: str) -> Dictionary | None:
        way_out = f"Publish it again with `bootstrap dictionary {name} FILE`."
        return storage.load_if_there(self._file(name), Dictionary, way_out)

    def all(self) -> dict[str, Dictionary]:
        """One that is damaged must not stop questions about the other tables."""
        found = {}
        for name in sorted(file.stem for file in self.path.glob("[!.]*.json")):
            try:
                if dictionary := self.get(name):
                    found[name] = dictionary
            except InputError as error:
                log.error("cannot read a dictionary", reason=str(error))
        return found

    def publish(self, name: str, dictionary: Dictionary) -> None:
        file = self._file(name)
        storage.make_folder(self.path, within_ours=True)
        storage.save(file, dictionary, secret=True)

    def _file(self, name: str) -> Path:
        return self.path / f"{checked_name(name)}.json"


def unpublished(name: str) -> InputError:
    problem = (
        f"the network has no dictionary for the table {name}. Draft one with `peer dictionary "
        f"TABLE --out F`, and have the organiser run `bootstrap dictionary {name} F`."
    )
    return InputError(problem, public=problem)
