"""What an operator is shown of a study, against pandas on that site's rows."""

from peer.daemon.approving import approve, preview_of
from peer.studies.study_files import Study
from tests.support.networks import Wiretap
from tests.support.statistics import clinic
from tests.support.studies import describe, glm, written
from tests.support.tables import consortium, until

FRAME = clinic(300).assign(visit=range(300))
OWN = FRAME[:100]


async def previewed(network, ada, analyses, **more):
    id_ = await ada.submit(Study.read(written(analyses, **more)))
    for peer in network.frames.keys() - more.get("without", ()):
        await until(lambda peer=peer: network.own(peer).record.story(id_).entries)
    await until(lambda: network.own(1).record.story(id_).entries)
    return id_, {one.name: one for one in preview_of(network.own(1), id_).analyses}


async def test_it_counts_this_sites_people_and_names_what_picks_out_few(tmp_path, monkeypatch):
    async with consortium(tmp_path, (), policy={}) as network:
        for peer in (1, 2, 3):
            await network.join(peer, FRAME[100 * peer - 100 : 100 * peer])
        ada, tap = await network.analyst("ada"), Wiretap(monkeypatch)
        await network.pin()
        id_, found = await previewed(network, ada, {"men": glm("days ~ age", where="sex == 'm'")})
        assert (found["men"].people, found["men"].warnings) == ((OWN.sex == "m").sum(), [])
        for peer in network.frames:
            approve(network.own(peer), id_, "steward")
        await ada.fetch(id_, print, wait=True)

        tap.messages.clear()
        man = OWN.visit[OWN.sex == "m"].iloc[0]
        _, found = await previewed(
            network,
            ada,
            {
                "hidden": glm("z ~ age"),
                "near": describe("days", where=f"sex == 'm' and not visit in ({man}, 299)"),
                "few": describe("age", where="visit >= 98"),
                "alone": describe("age", where="site() == 1"),
            },
            derive={"z": "dose + ifelse(visit == 7 & smoker, days, 0)"},
        )
        said = {name: " ".join(one.warnings) for name, one in found.items()}
        assert "the condition visit == 7 picks out 1 person" in said["hidden"]
        assert f"those of 'men' of study {id_} by 1 person" in said["near"]
        assert "it uses just 2 people here" in said["few"] and found["few"].people == 2
        assert "figures of this site alone, which rest on 100 people" in said["alone"]
        assert tap.messages and "picks out" not in repr(tap.messages)
