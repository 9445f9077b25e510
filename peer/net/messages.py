"""The wire's messages, other than those of every round. docs/protocol.md gives their order."""

from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field

from peer.errors import InputError
from peer.ids import DEALER
from peer.net.address import Address
from peer.net.dictionary import Dictionary
from peer.net.model import Count, Fingerprint, Model, Name, PeerId, Tagged, Text, Whole
from peer.net.outline import Outline
from peer.net.question import Analyst, Consent, Roster, SignedQuestion, Tables, Values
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
Cause: TypeAlias = Literal["policy", "input", "method", "link", "other"]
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

    @property
    def helped(self) -> list[Committee]:
        return [committee for committee in self.around if self.peer in committee.helpers]


class Contact(Model):
    """How to reach a party, and its signed key for this epoch."""

    address: HostPort
    identity: Key
    epoch_key: Key
    signature: bytes


class Heartbeat(Tagged):
    wants_reply: bool = False
    standstill: Count | None = None  # set while a party only waits; it changes with any progress


class Refused(Tagged):
    reason: Text
    transient: bool = False  # whether asking again later may succeed


# Joining


class Enrol(Tagged):
    tokens: dict[Count, str] = Field(min_length=1)
    request: bytes


class Enrolled(Tagged):
    certificate: bytes


class Renew(Tagged):
    request: bytes


class AskTime(Tagged):
    """Needs no certificate, since a wrong clock may be why it was refused."""


class Time(Tagged):
    now: float = Field(ge=0, lt=2**37)  # in seconds since 1970, before the year 10000


class AskBrief(Tagged):
    peer: PeerId
    token: str


class Brief(Tagged):
    """What an operator needs to make a peer's folder from their own data."""

    neighbours: dict[PeerId, Positive]  # each with its degree
    settings: Settings
    outline: Outline


class AskDictionary(Tagged):
    """With an invitation's token, since a table may be added before its peer has enrolled."""

    peer: PeerId
    token: str
    table: Name


class Described(Tagged):
    dictionary: Dictionary | None


class EnrolAnalyst(Tagged):
    token: str
    request: bytes


class AskRoster(Tagged):
    """From a member, for the keys that it is to pin."""


class Offer(Tagged):
    """The tables that a peer's operator has chosen to list. Sent again whenever they change."""

    tables: Tables


class Join(Tagged):
    peers: tuple[Count, ...] = Field(min_length=1)
    address: HostPort
    process: Name  # random, and the same each time that one process joins


class Welcome(Tagged):
    """To a daemon that has joined, or an analyst who has enrolled."""


# The queue of questions


class Queued(Tagged):
    """To every member, even one that it leaves out, and again at each join."""

    question: SignedQuestion


class Decision(Tagged):
    """Sent again whenever it changes. It says nothing of the peer's data."""

    job: Name
    state: Literal["waiting", "approved", "refused", "uninvolved"]
    consent: Consent | None = None
    cause: Cause = "policy"
    reason: Text = ""


# One member's reason may tell of its data, which is no business of the others.
GIVEN_UP = "another party refused it, cancelled it or failed. Its analyst was told why."


class Ended(Tagged):
    """Sent at each join, until it is `Noted`."""

    question: SignedQuestion
    answered: bool
    held: bool  # whether some analysis waits for a release


class Noted(Tagged):
    job: Name


# Running a job


class InEpoch(Tagged):
    job: Name
    epoch: Count


class Propose(InEpoch):
    settings: Settings
    peers: Positive
    slices: tuple[Slice, ...]
    party_of: dict[PeerId, Fingerprint]
    sum_partners: tuple[Fingerprint, ...]
    absent: tuple[PeerId, ...] = ()  # left out, under --allow-missing
    keyset: Name | None = None  # names the committees that Paillier keys must be dealt for
    question: SignedQuestion | None = None
    consents: dict[PeerId, Consent] = Field(default_factory=dict)  # to that question


class Accept(InEpoch):
    contact: Contact
    deal: Name | None = None  # of the keys that it holds for the keyset


class Start(InEpoch):
    contacts: dict[Fingerprint, Contact]


_VeilPart = Annotated[bytes, Field(min_length=32, max_length=32)]


class Linked(InEpoch):
    """Sent again whenever it changes, until `Go`."""

    unreached: tuple[Fingerprint, ...]
    bridge: _VeilPart


class Go(InEpoch):
    # For each party with no link, the one in between: another party, or else the bootstrap.
    relays: dict[Fingerprint, Fingerprint]
    chain: _VeilPart


class Accuse(InEpoch):
    receiver: PeerId
    round: Annotated[Count, Field(lt=2**63)]  # counts the epoch's neighbour sums
    evidence: bytes


class Box(Model):
    """What only one other party can open."""

    sender: Contact
    box: bytes


class Answer(Box):
    """A peer's result, for the analyst."""


class Done(InEpoch):
    facts: Facts
    solve_seconds: float
    messages: Count
    bytes_sent: Count
    steps: dict[PeerId, Count] = Field(default_factory=dict)
    answer: Answer | None = None


class Commit(InEpoch):
    """All are done, so each may put its result in place."""


class Committed(InEpoch):
    """Its result is in place."""

    recorded: bool = True  # if not, it is sent a question's `Ended`


class Failure(InEpoch):
    cause: Cause
    reason: Text


class Abort(InEpoch):
    reason: Text
    final: bool  # if not, another epoch follows


# Checking a peer before a job


class AskRehearsal(Tagged):
    peers: tuple[PeerId, ...] = Field(min_length=1)


class Rehearsal(Tagged):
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
    keyset: Name
    bits: Count = Field(le=8192, multiple_of=256)
    verifiable: bool = False
    committees: tuple[Committee, ...]
    party_of: dict[PeerId, Fingerprint]


class Dealing(InEpoch):
    done: Count
    of: Count


class Dealt(InEpoch):
    deal: Name


class Fetch(InEpoch):
    deal: Name
    address: HostPort
    boxed: Box | None = None  # its keys, if it has said that it cannot call the dealer


class AskKeys(Tagged):
    deal: Name
    peer: PeerId


class Keys(Tagged):
    bundle: KeyBundle


class Fetched(InEpoch):
    stored: bool = True  # if not, it could not call the dealer


class AskBox(InEpoch):
    """To the dealer, for a party that cannot call it."""

    deal: Name
    contact: Contact


class Boxed(InEpoch):
    keys: Box


# Between peers


class Hello(InEpoch):
    again: bool = False  # this link is to take over from a worn one


class Moved(Tagged):
    """The last message on a worn link. The next comes on the one that takes over."""


class Gone(Tagged):
    """From the bootstrap, after the last message that it has relayed from that party."""

    party: Fingerprint
    how: Text


# With the organiser


class Submit(Tagged):
    token: str
    settings: Settings
    job: Name  # chosen by the organiser, so that asking again starts no second job
    started: bool = False  # whether the organiser has already seen it run
    question: SignedQuestion | None = None
    follows: bool = True  # or else the answer is `Studies`, at once


class Cancel(Tagged):
    token: str
    job: Name | None = None


AWAITING_APPROVAL, AWAITING_PEERS = "awaiting approval", "waiting for peers"
AWAITING_DEALER = "waiting for the key dealer"
# The asker's own stages, in which it has no word from the bootstrap.
SUBMITTING, AWAITING_BOOTSTRAP = "submitting", "waiting for the bootstrap"


class Progress(Tagged):
    stage: Text
    round: Count = 0
    residual: float | None = None
    waiting_for: tuple[PeerId, ...] = ()  # only those who have held the job up for some seconds


class Finished(Tagged):
    report: Report
    answers: dict[PeerId, Answer] = Field(default_factory=dict)


class Failed(Tagged):
    reason: Text
    bad_input: bool = False


class AskStudies(Tagged):
    token: str
    job: Name | None = None  # or else all of that analyst's


class StudyStatus(Model):
    id: Name
    title: Text
    analyst: Analyst
    asked: float = Field(ge=0, lt=1e11)
    state: Literal["waiting", "running", "done", "failed"]
    undecided: tuple[PeerId, ...]  # whose operators it waits for
    away: tuple[PeerId, ...]
    released: dict[PeerId, tuple[Name, ...]]
    held: Count  # how many analyses
    error: Text | None


class Studies(Tagged):
    studies: tuple[StudyStatus, ...]
    # Where one was asked for by its id:
    question: SignedQuestion | None = None
    finished: Finished | None = None


class AskStatus(Tagged):
    token: str


class AskMap(Tagged):
    token: str


class Map(Tagged):
    """The whole topology, which only the organiser may ask for."""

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


class Status(Tagged):
    peers: tuple[PeerStatus, ...]
    dealer_online: bool
    job: JobStatus | None
    dealer: Fingerprint | None = None
    analysts: tuple[AnalystStatus, ...] | None = None  # None on a fixed network
    dictionaries: dict[Name, Dictionary] = Field(default_factory=dict)  # by table

    @property
    def roster(self) -> Roster:
        keys = {peer.id: peer.fingerprint for peer in self.peers} | {DEALER: self.dealer}
        # A fixed network needs them all. One of tables has just those who have enrolled.
        fixed = self.analysts is None
        return Roster(
            keys={id_: key for id_, key in keys.items() if key},
            analysts={one.name: one.fingerprint for one in self.analysts or () if one.fingerprint},
            unenrolled=tuple(peer.id for peer in self.peers if fixed and not peer.fingerprint),
        )


Message: TypeAlias = Tagged | Routine

TAGGED = {
    message.tag: message
    for message in (*Tagged.__subclasses__(), *InEpoch.__subclasses__())
    if message is not InEpoch
}
