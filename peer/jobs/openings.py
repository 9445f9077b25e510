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


# True of every job.
TOPOLOGY = Opening("topology", BOOTSTRAP, "which peers are linked, the settings, and the traffic")
NEIGHBOURHOOD = Opening(
    "neighbourhood",
    NEIGHBOURS,
    "its degree, some of its other neighbours, the length of its sums, and whether it agrees on "
    "what is public",
)

TERMS = Opening("terms", NEIGHBOURS, "each term that it sends them, as the scheme is not private")
FLAGS = Opening(
    "flags", EVERYONE, "how many peers have a single-term sum, are near a limit, or were restarted"
)
# The bootstrap is not told, but can tell from the traffic.
CONDITIONING = Opening(
    "conditioning", EVERYONE, "whether the columns are so near dependence as to need the long solve"
)
RESIDUALS = Opening("residuals", EVERYONE, "each round's residual")
INNER_PRODUCTS = Opening("inner_products", EVERYONE, "each round's inner products")
ROUGH_NORMS = Opening("norms", EVERYONE, "the rough norm of each column of values")


def of_question(openings: list[Opening], *, share: bool) -> list[Opening]:
    """There the peers hide their totals from the bootstrap, but still report to it."""
    reported = (FLAGS.name, RESIDUALS.name)
    return [
        Opening("question", BOOTSTRAP, "the question, and the types of the columns that it uses"),
        *(
            its._replace(to=PEERS) if its.to == EVERYONE and its.name not in reported else its
            for its in openings
        ),
        Opening("answer", ANALYST, "every peer's result, and any warning about the pooled data"),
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
