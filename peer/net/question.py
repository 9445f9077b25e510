"""What a network of tables adds to the wire: questions, offers of tables, and the roster."""

import base64
import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, JsonValue, model_validator

from peer.net.dictionary import Dictionary, Heading, Kind
from peer.net.model import Count, Fingerprint, Model, Name, PeerId, Tagged, Text
from peer.net.settings import Settings

ORGANISER = "organiser"
DEFAULT_TABLE = "main"
STUDY = "study"  # the job of a question that has a plan
MOST_ANALYSES = 200
ANALYST_NAME = r"[a-z][a-z0-9_-]{0,31}"
# Two rosters with one code take 2¹⁰⁰ tries to find, which is the square root of this many bits.
_CODE_BYTES, _GROUP = 25, 5

Analyst = Annotated[str, Field(pattern=f"^{ANALYST_NAME}$")]
# A table from before its network had a dictionary is listed as "unchecked".
Listed: TypeAlias = dict[Heading, Kind | Literal["unchecked"]]
Tables: TypeAlias = dict[Name, Listed]
Values: TypeAlias = dict[str, JsonValue]
_HexKey = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


class Planned(Model):
    job: Name
    query: Values


class Plan(Model):
    """A study's fixed list of analyses."""

    title: str = Field(max_length=300)
    purpose: str = Field(max_length=10_000)
    cohort: str | None = None
    derive: dict[Heading, str] = Field(default_factory=dict)
    analyses: dict[Name, Planned] = Field(min_length=1, max_length=MOST_ANALYSES)


class Verdict(Model):
    """What came of one analysis."""

    state: Literal["exact", "rough", "released", "held", "failed"]
    reason: Text | None = None
    near: Text | None = None  # the earlier analysis that it is too near

    @property
    def is_out(self) -> bool:
        return self.state not in ("held", "failed")


class Question(Model):
    """All that decides what is computed, on whose rows, and for whom."""

    network: Fingerprint  # the bootstrap's
    job: Name
    analyst: Analyst
    asked: float = Field(ge=0, lt=1e11)  # in seconds since 1970
    members: dict[PeerId, Fingerprint] = Field(min_length=1)
    table: Name
    # Of the columns that it uses. A question that an earlier release stored has none.
    dictionary: Dictionary | None = None
    query: Values  # the job's own `Query`, if it is a study of one analysis
    plan: Plan | None = None
    settings: Settings
    reply_key: _HexKey  # X25519. It follows from the analyst's key and the question's id
    share: bool = False  # whether the members get the result too, and not the analyst alone

    @model_validator(mode="after")
    def _check_finite(self) -> Self:
        """In JSON, pydantic lets NaN into a value of any type, and then writes it out as null."""
        queries = [planned.query for planned in self.planned.values()]
        json.dumps([queries, [*(self.settings.model_extra or {}).values()]], allow_nan=False)
        if self.plan and (self.query or self.settings.job != STUDY):
            raise ValueError("a study has no query of its own")
        return self

    @property
    def planned(self) -> dict[str, Planned]:
        """A single question's one analysis has the name of its job."""
        job = self.settings.job
        return self.plan.analyses if self.plan else {job: Planned(job=job, query=self.query)}

    def for_report(self) -> dict[str, Any]:
        told = {"analyst", "table", "query", "settings", "share"}
        return self.model_dump(mode="json", include=told) | {"members": sorted(self.members)}


class SignedQuestion(Model):
    text: str = Field(max_length=5_000_000)  # a Question as JSON
    key: _HexKey
    signature: str = Field(pattern=r"^[0-9a-f]{128}$")

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()


class Consent(Model):
    """A site's signed word that a question may run: on its rows, or without them."""

    released: tuple[Name, ...] = Field((), max_length=MOST_ANALYSES)
    key: _HexKey
    signature: str = Field(pattern=r"^[0-9a-f]{128}$")


class Exceptions(Model):
    released: tuple[Name, ...] = ()  # by every member
    agreed: tuple[PeerId, ...] = ()  # the sites that have agreed to be left out

    @classmethod
    def of(cls, members: Collection[int], consents: Mapping[int, Consent]) -> Self:
        each = [{*consents[peer].released} if peer in consents else set() for peer in members]
        agreed = consents.keys() - {*members}
        return cls(released=tuple(sorted(set.intersection(*each))), agreed=tuple(sorted(agreed)))

    def go_beyond(self, earlier: Self) -> bool:
        return bool({*self.released} - {*earlier.released} or {*self.agreed} - {*earlier.agreed})


class Roster(Tagged):
    """The keys of a network's peers, of any dealer as id 0, and of its analysts."""

    keys: dict[Count, Fingerprint]
    analysts: dict[Analyst, Fingerprint] = Field(default_factory=dict)
    unenrolled: tuple[PeerId, ...] = ()  # who is expected, and has no key yet

    def code(self, network: str) -> str:
        content = ["peersum roster", network, sorted(self.keys.items())]
        digest = hashlib.sha256(json.dumps([*content, sorted(self.analysts.items())]).encode())
        text = base64.b32encode(digest.digest()[:_CODE_BYTES]).decode().lower()
        return "-".join(text[at : at + _GROUP] for at in range(0, len(text), _GROUP))


def all_linked(members: Collection[int]) -> dict[int, tuple[int, ...]]:
    ids = sorted(members)
    return {peer: tuple(other for other in ids if other != peer) for peer in ids}
