"""Real daemons with every default, whose operators approve without reading."""

import contextlib

from peer.daemon.approving import approve
from peer.studies.study_files import Study
from tests.support.tables import consortium, until


@contextlib.asynccontextmanager
async def hospitals(folder, tables, schema=None):
    async with consortium(folder, (), policy={}) as network:
        if schema:
            network.publish(schema)
        for peer, table in enumerate(tables, 1):
            await network.join(peer, table)
        network.ada = await network.analyst("ada")
        await network.pin()
        yield network


async def answers_to(network, plan, release=()):
    """After one approval at each site."""
    job = await network.ada.submit(Study.read(plan))
    for peer in network.frames:
        own = network.own(peer)
        await until(lambda own=own: job in own.record.stories())
        await until(lambda own=own: own.record.story(job).last("waiting"))
        approve(own, job, "an operator", release)
    return await network.ada.fetch(job, lambda _: None, wait=True)
