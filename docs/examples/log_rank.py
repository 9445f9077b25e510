"""The log-rank test and Nelson–Aalen's cumulative hazard, on patients held by different peers.

A row is a patient's last month, 1 if they died then, and their group, 0 or 1.

It discloses, to the peers: the test's statistic, and the hazard at the end of each year, both to
about four decimals. The numbers at risk and the deaths in each month stay sealed.
"""

import numpy as np

import peer

MONTHS, MOST_PATIENTS = 36, 100_000


async def log_rank(node: peer.Node, rows: np.ndarray) -> np.ndarray:
    month, died, group = rows.T
    month, died = np.minimum(month, MONTHS - 1).astype(int), died * (month < MONTHS)
    own = [np.bincount(month, w, MONTHS) for w in (None, group, died, died * group)]
    counts = await node.sealed_sum(own, bound=(0, MOST_PATIENTS), resolution=1)
    at_risk, at_risk_in_group = counts[:2].cumsum(axis=1, reverse=True)
    deaths, deaths_in_group = counts[2:]

    # Where no one is at risk, a quotient is 0.
    hazard = await (deaths / at_risk)
    share = await (at_risk_in_group / at_risk)
    expected = await (deaths * share)
    ties = await ((at_risk - deaths) / (at_risk - 1))
    variance = await (await (expected * (1 - share)) * ties)
    z = await ((deaths_in_group - expected).sum() / await variance.sum().sqrt())
    return np.r_[await z.open(1e-5), await hazard.cumsum()[11::12].open(1e-5)]


if __name__ == "__main__":
    random = np.random.default_rng(1)
    treated = random.random(300) < 0.5
    months = random.exponential(20 + 10 * treated) // 1
    patients = np.c_[months, random.random(300) < 0.8, treated]
    print(peer.run_in_memory(log_rank, dict(enumerate(np.array_split(patients, 3), start=1)))[1])
