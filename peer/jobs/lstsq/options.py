"""The settings of `lstsq`, and where its sealed path can run."""

from pydantic import Field

from peer.jobs.base import Options
from peer.jobs.sealing import SEALED, Sealing
from peer.net.settings import Settings

# Its time grows as the cube of the width. A wide matrix is usually sparse, which suits cgls.
_WIDEST_TABLE, _WIDEST_MATRIX = 1000, 200


class LeastSquaresOptions(Options):
    ridge: float | None = Field(
        None, ge=0, lt=1e140, title="L", description="Add L‖x‖² to what is minimised."
    )


def too_wide(width: int, *, table: bool) -> str | None:
    kind, most = ("table", _WIDEST_TABLE) if table else ("matrix", _WIDEST_MATRIX)
    return f"it takes a {kind} of up to {most:,} columns, not {width:,}" if width > most else None


_OF_CGLS = ("rounds", "tol", "max_rounds", "start", "scale", "key_bits")
SEALING = Sealing("method", "cgls", dict.fromkeys(_OF_CGLS, "cgls"))


def is_sealed(settings: Settings) -> bool:
    return SEALING.asked(settings) == SEALED
