"""What Paillier would cost, from real sums at a few of the receivers."""

import secrets
import time
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats
from peer.crypto import paillier
from peer.net.settings import Settings
from peer.schemes.base import Terms
from peer.schemes.paillier_slots import Layout


@dataclass
class Costs:
    """Seconds of one core, and how many operations they bought."""

    keys: float = 0.0
    messages: float = 0.0
    receivers: float = 0.0
    partials: float = 0.0
    message_count: int = 0
    partial_count: int = 0


def sample_sum(values: Floats, weight: float, settings: Settings, costs: Costs) -> float:
    """H0 to H6 for one receiver, as a daemon takes them. Adds the time of each to `costs`."""
    degree, clock = len(values), time.process_time
    threshold = min(settings.threshold, degree)
    helpers = degree if settings.committee == "all" else min(settings.committee, degree)
    began = clock()
    key, shares = paillier.deal(settings.key_bits, threshold, helpers)
    encryptor = paillier.Encryptor(key)
    costs.keys += clock() - began

    layout = Layout.fit(key.n, (1, 1), weighted=True)
    terms = Terms({}, (1, 1), np.ones(1), dict.fromkeys(range(degree), csr_array([[weight]])))
    began = clock()
    sent = {
        sender: [encryptor.encrypt(m) for m in layout.encode(np.array([[value]]), degree)]
        for sender, value in enumerate(values)
    }
    ((row,),) = layout.recipes(terms, sent)
    total = paillier.weighted_sum(key, row)
    costs.messages += clock() - began

    began, blind = clock(), secrets.randbelow(key.n)
    total = total * encryptor.encrypt(blind) % key.square
    costs.receivers += clock() - began

    began = clock()
    partials = {k: paillier.decrypt_partly(key, shares[k], total) for k in range(threshold)}
    opened = paillier.combine(key, partials, helpers)
    costs.partials += clock() - began
    costs.message_count += degree
    costs.partial_count += threshold
    return float(layout.decode([opened - blind], terms)[0, 0])
