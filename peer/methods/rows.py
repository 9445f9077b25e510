"""A peer's rows of Ax = b, scaled by the diagonal and joined up with its neighbours' rows."""

from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError
from scipy.sparse import csr_array, vstack

from peer.arrays import Floats, Indices, Sparse
from peer.errors import JobError, ProtocolError
from peer.methods.node import Node
from peer.net import frames
from peer.net.model import Count, Model


@dataclass(frozen=True)
class Entries:
    """The entries of a peer's rows. Each multiplies one unknown of one peer."""

    row: Indices  # a position among this peer's rows
    unknown: Indices  # an id
    owner: Indices  # the peer that has that unknown
    weight: Floats


class _Request(Model):
    """What a receiver asks of one sender: the sum of weight × unknown into each row."""

    rows: Count
    row: bytes
    unknown: bytes
    weight: bytes


@dataclass(frozen=True)
class Rows:
    """The product with a matrix whose rows are spread over the peers."""

    inside: Sparse  # the columns of this peer's own unknowns
    boundary: Indices  # the rows that have any other column
    outgoing: Sparse  # this peer's unknowns -> its messages, one below the other
    spans: dict[int, slice]

    async def times(self, node: Node, x: Floats, scale: Floats) -> Floats:
        stacked = np.asarray(self.outgoing @ x)
        messages = {receiver: stacked[span] for receiver, span in self.spans.items()}
        outside = await node.neighbour_sum(messages, (len(self.boundary), x.shape[1]), scale)
        product: Floats = np.asarray(self.inside @ x)
        product[self.boundary] += outside
        return product


async def join(node: Node, peer: int, unknowns: Indices, entries: Entries) -> Rows:
    """Give each neighbour the weights on its unknowns, and take those on ours.

    `unknowns` are this peer's ids, in rising order, one for each of its rows.
    """
    count = len(unknowns)
    own = entries.owner == peer
    columns = np.searchsorted(unknowns, entries.unknown[own])
    inside = csr_array((entries.weight[own], (entries.row[own], columns)), shape=(count, count))
    boundary = np.unique(entries.row[~own])

    requests = {}
    for sender in node.neighbours:
        its = entries.owner == sender
        requests[sender] = frames.pack(
            _Request(
                rows=len(boundary),
                row=np.searchsorted(boundary, entries.row[its]).astype("<i8").tobytes(),
                unknown=entries.unknown[its].astype("<i8").tobytes(),
                weight=entries.weight[its].astype("<f8").tobytes(),
            )
        )

    blocks, spans, end = [csr_array((0, count))], {}, 0
    for receiver, note in (await node.tell("weights", requests)).items():
        blocks.append(_block(note, unknowns, receiver))
        spans[receiver] = slice(end, end + blocks[-1].shape[0])
        end = spans[receiver].stop
    return Rows(inside, boundary, csr_array(vstack(blocks, format="csr")), spans)


def _block(note: bytes, unknowns: Indices, receiver: int) -> Sparse:
    try:
        request = _Request.model_validate(frames.unpack(note))
        wanted = np.frombuffer(request.unknown, "<i8")
        if not np.isin(wanted, unknowns).all():
            raise JobError(
                f"peer {receiver} asks it for an unknown that it does not have. "
                "Their folders must come from one split."
            )
        places = (np.frombuffer(request.row, "<i8"), np.searchsorted(unknowns, wanted))
        weights = np.frombuffer(request.weight, "<f8")
        return csr_array((weights, places), shape=(request.rows, len(unknowns)))
    except (ValidationError, ValueError, ProtocolError):
        raise ProtocolError(f"peer {receiver} sent malformed weights.") from None
