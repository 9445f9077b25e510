"""What a job opens, and to whom. The audit, the summary and the reports all draw on this."""

from typing import NamedTuple

from peer.net.settings import Settings

EVERYONE = "every peer and the bootstrap"
BOOTSTRAP = "the bootstrap"
PEERS = "every peer"
NEIGHBOURS = "a peer's neighbours"
HELPERS = "a peer's helpers"
COMMITTEE = "the committee"
ANALYST = "the analyst"
OWNER = "each peer alone"


class Opening(NamedTuple):
    name: str  # for programs, and unique within a job
    to: str
    what: str


class SealedResult(Opening):
    """Figures that no peer's own part needs. A question opens them only if it is shared."""


# True of every job.
TOPOLOGY = Opening("topology", BOOTSTRAP, "which peers are linked, the settings, and the traffic")
NEIGHBOURHOOD = Opening(
    "neighbourhood",
    NEIGHBOURS,
    "its degree, some of its other neighbours, the length of any sums, and whether it agrees on "
    "what is public",
)
# In its place in an analysis, whose members know each other.
AGREEMENT = Opening("agreement", PEERS, "whether all were given the same question")

TERMS = Opening("terms", NEIGHBOURS, "each term that it sends them, as the scheme is not private")
FLAGS = Opening(
    "flags", EVERYONE, "how many peers have a single-term sum, are near a limit, or were restarted"
)
# The bootstrap is not told, but can tell from the traffic.
CONDITIONING = Opening(
    "conditioning", EVERYONE, "whether the columns are so near dependence as to need the long solve"
)
RESIDUALS = Opening(
    "residuals", EVERYONE, "each round's residual, of which the bootstrap gets two digits"
)
LONG_SUMS = Opening(
    "long_sums",
    BOOTSTRAP,
    "from the traffic, whether a sum of 2,048 totals or more has none, a few or many that are "
    "zero, tiny or huge",
)
INNER_PRODUCTS = Opening("inner_products", PEERS, "each round's inner products")


_UNITS = Opening(
    "units",
    ANALYST,
    "each column's size to a factor of 16, and with --ridge the rough number of rows",
)
# Under --epsilon nothing else is opened, since it would have no noise.
_WITH_NOISE = {TOPOLOGY.name, AGREEMENT.name, "terms", "result", "failure"}


def of_question(openings: list[Opening], *, share: bool, noisy: bool) -> list[Opening]:
    """There the bootstrap is told only how the job went."""
    reported = FLAGS.name, RESIDUALS.name
    drafted = [] if share else [o for o in openings if isinstance(o, SealedResult)]
    return [
        Opening(
            "question", BOOTSTRAP, "the question, with the dictionary of the columns that it uses"
        ),
        *(
            o._replace(to=PEERS) if o.to == EVERYONE and o.name not in reported else o
            for o in openings
            if o not in (*drafted, LONG_SUMS) and (o.name in _WITH_NOISE or not noisy)
        ),
        Opening("answer", ANALYST, "the result, how many sites gave rows, and any warning"),
        *[_UNITS] * (bool(drafted) and not noisy),
        *[Opening("copy", PEERS, "the whole result, to keep in its folder")] * share,
    ]


def own_result(what: str) -> Opening:
    return Opening("result", OWNER, what)


def own_sums(what: str) -> Opening:
    return Opening("sums", OWNER, what)


def weights_sent(settings: Settings, how: str) -> Opening:
    """Under paillier a receiver keeps its weights, and says only which values it needs."""
    used = "which of their values it uses"
    kept = settings.scheme == "paillier"
    return Opening(
        "weights", NEIGHBOURS, used if kept else f"{used}, and the weights on them {how}"
    )
