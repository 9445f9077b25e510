"""The wire's messages, other than those in `rounds`. docs/protocol.md gives their order."""

from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field, TypeAdapter

from peer.errors import InputError
from peer.ids import DEALER
from peer.net.address import Address
from peer.net.model import Count, Fingerprint, Model, Name, PeerId, Text, Whole
from peer.net.outline import Outline
from peer.net.question import Analyst, Heading, Kind, Roster, SignedQuestion, Tables, Values
from peer.net.round_messages import Routine
from peer.net.settings import Positive, Settings


def _check_address(text: str) -> str:
    try:
        return str(Address.parse(text))
    except InputError:
        raise ValueError("should be host:port, such as 127.0.0.1:7400 or [::1]:7400") from None


HostPort = Annotated[str, Field(max_length=300), AfterValidator(_check_address)]
Key = Annotated[bytes, Field(min_length=32, max_length=32)]
Facts: TypeAlias = dict[Name, bool | Whole | float | Text | None]
History: TypeAlias = list[tuple[Whole, float, float]]  # round, seconds into the job, residual
Openings: TypeAlias = list[dict[Name, Text]]
Report: TypeAlias = dict[
    Name,
    bool
    | Whole
    | float
    | Text
    | list[Whole]
    | list[tuple[Whole, Whole]]
    | dict[str, Whole]
    | Values
    | list[Text]
    | History
    | Openings
    | None,
]


class Committee(Model):
    """What a peer is told about the sum of one receiver: itself, or a neighbour."""

    receiver: PeerId
    degree: Count
    parties: Count  # how many processes host the receiver's neighbours
    threshold: Count
    uncut: Count = 0  # the threshold before it was cut to the degree
    missing: Count = 0  # how many of those neighbours are left out, here and of the lists below
    helpers: tuple[PeerId, ...] = ()
    senders: tuple[PeerId, ...] = ()  # told only to the receiver and its helpers
    partners: tuple[PeerId, ...] = ()  # the senders that this peer shares masks with


class Slice(Model):
    """One peer's part of the topology."""

    own: Committee
    around: tuple[Committee, ...]

    @property
    def peer(self) -> int:
        return self.own.receiver

    @property
    def neighbours(self) -> tuple[int, ...]:
        return self.own.senders


class Contact(Model):
    """How to reach a party, and its signed key for this epoch."""

    address: HostPort
    identity: Key
    epoch_key: Key
    signature: bytes


class Heartbeat(Model):
    kind: Literal["heartbeat"] = "heartbeat"
    wants_reply: bool = False
    standstill: Count | None = None  # set while a party only waits; it changes with any progress


class Refused(Model):
    kind: Literal["refused"] = "refused"
    reason: Text
    transient: bool = False  # whether asking again later may succeed


# Joining


class Enrol(Model):
    kind: Literal["enrol"] = "enrol"
    tokens: dict[Count, str] = Field(min_length=1)
    request: bytes


class Enrolled(Model):
    kind: Literal["enrolled"] = "enrolled"
    certificate: bytes


class Renew(Model):
    kind: Literal["renew"] = "renew"
    request: bytes


class AskTime(Model):
    kind: Literal["ask-time"] = "ask-time"


class Time(Model):
    kind: Literal["time"] = "time"
    now: float = Field(ge=0, lt=2**37)  # in seconds since 1970, before the year 10000


class AskBrief(Model):
    kind: Literal["ask-brief"] = "ask-brief"
    peer: PeerId
    token: str


class Brief(Model):
    """What an operator needs to make a peer's folder from their own data."""

    kind: Literal["brief"] = "brief"
    neighbours: dict[PeerId, Positive]  # each with its degree
    settings: Settings
    outline: Outline


class EnrolAnalyst(Model):
    kind: Literal["enrol-analyst"] = "enrol-analyst"
    token: str
    request: bytes


class AskRoster(Model):
    kind: Literal["ask-roster"] = "ask-roster"


class Offer(Model):
    """The tables that a peer's operator has chosen to list. Sent again whenever they change."""

    kind: Literal["offer"] = "offer"
    tables: Tables


class Join(Model):
    kind: Literal["join"] = "join"
    peers: tuple[Count, ...] = Field(min_length=1)
    address: HostPort
    process: Name  # random, and the same each time that one process joins


class Welcome(Model):
    kind: Literal["welcome"] = "welcome"


# Running a job


class InEpoch(Model):
    job: Name
    epoch: Count


class Propose(InEpoch):
    kind: Literal["propose"] = "propose"
    settings: Settings
    peers: Positive
    slices: tuple[Slice, ...]
    party_of: dict[PeerId, Fingerprint]
    sum_partners: tuple[Fingerprint, ...]
    absent: tuple[PeerId, ...] = ()  # left out, under --allow-missing
    keyset: Name | None = None  # names the committees that Paillier keys must be dealt for
    question: SignedQuestion | None = None


class LeftOut(Model):
    """To a member that a question was asked without, now or while it was away."""

    kind: Literal["left-out"] = "left-out"
    question: SignedQuestion


class Waiting(InEpoch):
    """For its operator's approval."""

    kind: Literal["waiting"] = "waiting"


class Consent(InEpoch):
    """To a question. It says nothing of the peer's data, where `Accept` or a `Failure` would."""

    kind: Literal["consent"] = "consent"


class Proceed(InEpoch):
    """Every member has consented."""

    kind: Literal["proceed"] = "proceed"


class Accept(InEpoch):
    kind: Literal["accept"] = "accept"
    contact: Contact
    deal: Name | None = None  # of the keys that it holds for the keyset
    kinds: dict[Heading, Kind] = Field(default_factory=dict)  # of the columns that a question uses


class Start(InEpoch):
    kind: Literal["start"] = "start"
    contacts: dict[Fingerprint, Contact]


class Linked(InEpoch):
    """Sent again whenever it changes, until `Go`."""

    kind: Literal["linked"] = "linked"
    unreached: dict[Fingerprint, Text]  # each with the reason


class Go(InEpoch):
    kind: Literal["go"] = "go"
    relays: dict[Fingerprint, Fingerprint]  # for each party with no link, the party in between


class Accuse(InEpoch):
    kind: Literal["accuse"] = "accuse"
    receiver: PeerId
    round: Annotated[Count, Field(lt=2**63)]  # counts the epoch's neighbour sums
    evidence: bytes


class Answer(Model):
    """A peer's result, which only the analyst can open."""

    sender: Contact
    box: bytes


class Done(InEpoch):
    kind: Literal["done"] = "done"
    facts: Facts
    solve_seconds: float
    messages: Count
    bytes_sent: Count
    steps: dict[PeerId, Count] = Field(default_factory=dict)
    answer: Answer | None = None


class Commit(InEpoch):
    kind: Literal["commit"] = "commit"


class Committed(InEpoch):
    kind: Literal["committed"] = "committed"


class Failure(InEpoch):
    kind: Literal["failure"] = "failure"
    cause: Literal["policy", "input", "method", "link", "other"]
    reason: Text


class Abort(InEpoch):
    kind: Literal["abort"] = "abort"
    reason: Text
    final: bool  # if not, another epoch follows


# Checking a peer before a job


class AskRehearsal(Model):
    kind: Literal["ask-rehearsal"] = "ask-rehearsal"
    peers: tuple[PeerId, ...] = Field(min_length=1)


class Rehearsal(Model):
    kind: Literal["rehearsal"] = "rehearsal"
    proposal: Propose  # what the party would be sent if the job file were submitted now
    all_enrolled: bool
    addresses: dict[Fingerprint, HostPort]  # of the party and its contacts, where they are online
    uncallable: Text | None  # why the bootstrap could not dial the party's daemon
    dealer: Fingerprint | None
    dealer_address: HostPort | None


# Dealing keys

Hex = Annotated[str, Field(pattern=r"^[0-9a-f]+$")]


class DealtKey(Model):
    """One receiver's public key, and the holder's share of it if the holder is a helper."""

    receiver: PeerId
    threshold: Positive
    helpers: tuple[PeerId, ...]
    modulus: Hex
    base: Hex
    share: Hex | None = Field(None, repr=False)
    checks: tuple[Hex, ...] = ()  # under --verify: v, and each helper's verification key


class KeyBundle(Model):
    keyset: Name
    deal: Name
    dealer: Fingerprint
    keys: tuple[DealtKey, ...]


class Deal(InEpoch):
    kind: Literal["deal"] = "deal"
    keyset: Name
    bits: Count = Field(le=8192, multiple_of=256)
    verifiable: bool = False
    committees: tuple[Committee, ...] = Field(alias="circles")  # its name on the wire
    party_of: dict[PeerId, Fingerprint]


class Dealing(InEpoch):
    kind: Literal["dealing"] = "dealing"
    done: Count
    of: Count


class Dealt(InEpoch):
    kind: Literal["dealt"] = "dealt"
    deal: Name


class Fetch(InEpoch):
    kind: Literal["fetch"] = "fetch"
    deal: Name
    address: HostPort


class AskKeys(Model):
    kind: Literal["ask-keys"] = "ask-keys"
    deal: Name
    peer: PeerId


class Keys(Model):
    kind: Literal["keys"] = "keys"
    bundle: KeyBundle


class Fetched(InEpoch):
    kind: Literal["fetched"] = "fetched"


# Between peers


class Hello(InEpoch):
    kind: Literal["hello"] = "hello"
    again: bool = False  # this link is to take over from a worn one


class Moved(Model):
    """The last message on a worn link. The next comes on the one that takes over."""

    kind: Literal["moved"] = "moved"


class Relayed(Model):
    """A `Batch` or `Posts` on its way through a third party, who can neither read nor alter it."""

    kind: Literal["sealed"] = "sealed"
    source: Fingerprint
    target: Fingerprint
    box: bytes


# With the organiser


class Submit(Model):
    kind: Literal["submit"] = "submit"
    token: str
    settings: Settings
    job: Name  # chosen by the organiser, so that asking again starts no second job
    started: bool = False  # whether the organiser has already seen it run
    question: SignedQuestion | None = None


class Cancel(Model):
    kind: Literal["cancel"] = "cancel"
    token: str


AWAITING_APPROVAL = "awaiting approval"


class Progress(Model):
    kind: Literal["progress"] = "progress"
    stage: Text
    round: Count = 0
    residual: float | None = None
    waiting_for: tuple[PeerId, ...] = ()  # only those who have held the job up for some seconds


class Finished(Model):
    kind: Literal["finished"] = "finished"
    report: Report
    answers: dict[PeerId, Answer] = Field(default_factory=dict)


class Failed(Model):
    kind: Literal["failed"] = "failed"
    reason: Text
    bad_input: bool = False


class AskStatus(Model):
    kind: Literal["ask-status"] = "ask-status"
    token: str


class AskMap(Model):
    kind: Literal["ask-map"] = "ask-map"
    token: str


class Map(Model):
    """The whole topology, which only the organiser may ask for."""

    kind: Literal["map"] = "map"
    neighbours: dict[PeerId, tuple[PeerId, ...]]
    party_of: dict[PeerId, Fingerprint]
    holds: dict[PeerId, tuple[str, str]]  # the first and last of its ids, where those are public


PeerState = Literal["uninvited", "invited", "expired", "revoked", "offline", "online"]


class PeerStatus(Model):
    id: PeerId
    state: PeerState
    address: HostPort | None
    fingerprint: Fingerprint | None
    tables: Tables | None = None


class AnalystStatus(Model):
    name: Analyst
    state: Literal["invited", "expired", "revoked", "enrolled"]
    fingerprint: Fingerprint | None


class JobStatus(Model):
    id: Name
    state: Literal["running", "done", "failed"]
    stage: Text
    round: Count
    residual: float | None
    epoch: Count
    waiting_for: tuple[PeerId, ...]
    error: Text | None


class Status(Model):
    kind: Literal["status"] = "status"
    peers: tuple[PeerStatus, ...]
    dealer_online: bool
    job: JobStatus | None
    dealer: Fingerprint | None = None
    analysts: tuple[AnalystStatus, ...] | None = None  # None on a fixed network

    @property
    def roster(self) -> Roster:
        keys = {peer.id: peer.fingerprint for peer in self.peers} | {DEALER: self.dealer}
        # A fixed network needs them all. One of tables has just those who have enrolled.
        fixed = self.analysts is None
        return Roster(
            keys={id_: key for id_, key in keys.items() if key},
            analysts={its.name: its.fingerprint for its in self.analysts or () if its.fingerprint},
            unenrolled=tuple(peer.id for peer in self.peers if fixed and not peer.fingerprint),
        )


_Modelled: TypeAlias = (
    Heartbeat
    | Refused
    | Enrol
    | Enrolled
    | Renew
    | AskTime
    | Time
    | AskBrief
    | Brief
    | EnrolAnalyst
    | AskRoster
    | Roster
    | Offer
    | Waiting
    | Consent
    | Proceed
    | LeftOut
    | AskRehearsal
    | Rehearsal
    | Join
    | Welcome
    | Propose
    | Accept
    | Start
    | Linked
    | Go
    | Accuse
    | Done
    | Commit
    | Committed
    | Failure
    | Abort
    | Deal
    | Dealing
    | Dealt
    | Fetch
    | AskKeys
    | Keys
    | Fetched
    | Hello
    | Moved
    | Relayed
    | Submit
    | Cancel
    | Progress
    | Finished
    | Failed
    | AskStatus
    | AskMap
    | Map
    | Status
)

Message: TypeAlias = _Modelled | Routine

MODELLED: TypeAdapter[Message] = TypeAdapter(Annotated[_Modelled, Field(discriminator="kind")])
