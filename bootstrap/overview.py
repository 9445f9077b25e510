"""What `bootstrap status` prints."""

import json
from collections.abc import Iterator, Mapping

from peer.cli import display
from peer.ids import name_peers
from peer.net.dictionary import Dictionary, Variable
from peer.net.messages import Status
from peer.net.question import Tables
from peer.text import folded, listed, printable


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
    for line in _offered(
        {peer.id: peer.tables for peer in found.peers if peer.tables}, found.dictionaries
    ):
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


def _offered(offers: Mapping[int, Tables], dictionaries: Mapping[str, Dictionary]) -> Iterator[str]:
    for name in sorted({*dictionaries, *(name for tables in offers.values() for name in tables)}):
        holders = {peer: {*map(folded, own[name])} for peer, own in offers.items() if name in own}
        yield f"table {name}, at {name_peers(holders) if holders else 'no peer yet'}"
        if name not in dictionaries:
            yield f"  It has no dictionary. Publish one with `bootstrap dictionary {name} FILE`."
            continue
        fields = dictionaries[name].fields
        width = min(max(len(field.name) for field in fields), 30)
        for field in fields:
            ids = [peer for peer, columns in holders.items() if folded(field.name) in columns]
            where = f"only at {name_peers(ids)}" if ids else "at no peer"
            told = filter(None, [_extent(field), where * (len(ids) < len(holders))])
            yield f"  {field.name:<{width}}  {field.typed.kind:<9} {'; '.join(told)}".rstrip()


def _extent(field: Variable) -> str:
    low, high = field.constraints.minimum, field.constraints.maximum
    if levels := field.typed.levels:
        return listed(levels, 12, "or")
    return " ".join(
        f"{word} {end}" for word, end in (("from", low), ("to", high)) if end is not None
    )
