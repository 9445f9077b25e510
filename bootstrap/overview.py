"""What `bootstrap status` prints."""

import json
from collections.abc import Iterator, Mapping

from peer.cli import display
from peer.ids import name_peers
from peer.net.messages import Status
from peer.net.question import Tables
from peer.text import printable


def show(found: Status, network: str, *, as_json: bool) -> None:
    """`network` is the bootstrap's fingerprint."""
    roster = found.roster
    code = None if roster.unenrolled or not roster.keys else roster.code(network)
    if as_json:
        fields = found.model_dump(exclude={"kind"})
        print(json.dumps({"format": 1, **fields, "code": code}, indent=2))
        return
    online = sum(peer.state == "online" for peer in found.peers)
    print(f"{online} of {len(found.peers)} peers online")
    for peer in found.peers:
        print(f"  peer {peer.id:<5} {peer.state:<9} {peer.address or ''}".rstrip())
    print(f"key dealer {'online' if found.dealer_online else 'offline'}")
    for analyst in found.analysts or ():
        print(f"analyst {analyst.name} {analyst.state}")
    for line in _offered({peer.id: peer.tables for peer in found.peers if peer.tables}):
        print(printable(line))
    if code:
        print(f"membership code {code}")
    if job := found.job:
        epoch = f", epoch {job.epoch}" if job.epoch > 1 else ""
        print(f"job {job.id}{epoch}: {display.describe(job)}")
        if job.error:
            print(f"  {job.error}")
    else:
        print("no job yet")


def _offered(offers: Mapping[int, Tables]) -> Iterator[str]:
    for name in sorted({name for tables in offers.values() for name in tables}):
        holders = {peer: tables[name] for peer, tables in offers.items() if name in tables}
        yield f"table {name}, at {name_peers(holders)}"
        having: dict[tuple[str, str], list[int]] = {}
        for peer, columns in holders.items():
            for column in columns.items():
                having.setdefault(column, []).append(peer)
        width = min(max((len(heading) for heading, _ in having), default=0), 30)
        for (heading, kind), ids in having.items():
            only = f"only at {name_peers(ids)}" if len(ids) < len(holders) else ""
            yield f"  {heading:<{width}}  {kind:<9} {only}".rstrip()
