"""docs/tables.md, command by command, on hosts that share no address and no folder."""

import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.api as sm

from tests.support.commands import wait_until
from tests.support.leaks import shows
from tests.support.machines import machines_for
from tests.support.tables import patients

PAGE = (Path(__file__).parents[2] / "docs/tables.md").read_text()
SITES = ["one", "two", "three", "four", "five"]
HOSTS = {host: k for k, host in enumerate([*SITES, "ada", "organiser"], start=1)}
# What the operator does in the editor.
WIDEN = """#!/bin/sh
sed -Ei 's/"minimum": [-.0-9]+/"minimum": -10/; s/"maximum": [-.0-9]+/"maximum": 200/' "$1"
"""


@pytest.mark.slow
def test_the_page(tmp_path):
    frames = {host: patients(k) for k, host in enumerate(SITES)}

    def check(text, errors=0.2):
        """To within that many standard errors, which is more than blur and rounding can make."""
        table = re.search(r"id,value\n(.+,[-.0-9e]+\n)+", text)[0]
        found = pd.read_csv(io.StringIO(table)).value.to_numpy()
        rows = pd.concat(frames[host] for host in machines.operators)
        fit = sm.OLS(rows.days, rows[["age", "smoker"]].astype(float).assign(one=1)).fit()
        assert (abs(found - fit.params) < (1.5 if "is rough" in text else errors) * fit.bse).all()
        return found

    def jobs(host):
        return json.loads(machines.run(host, "peer jobs --json --dir peer"))["jobs"]

    with machines_for(tmp_path, PAGE, HOSTS, SITES[:4]) as machines:
        for host, frame in frames.items():
            frame.to_csv(tmp_path / host / "patients.csv", index=False)
        (tmp_path / "bin/nano").write_text(WIDEN)
        (tmp_path / "bin/nano").chmod(0o755)
        assert PAGE.count(",".join(frames["one"])) == 1
        said = "".join(machines.follow(f"{step}. ") for step in (1, 2, 3))
        assert "table main, at peers 1, 2, 3, 4" in said and "10.77.0.4:7401" in said
        typed = [host for host, line in machines.typed if "dictionary.json" not in line]
        assert [*map(typed.count, SITES[:4])] == [3] * 4
        # One invitation each, Ada's, and the dictionary.
        assert len((tmp_path / "sent").read_text().splitlines()) == 6
        daemons = dict(machines.daemons)

        check(machines.follow("4. "))
        old_code, machines.operators = machines.code, list(SITES)
        check(machines.follow("5. "))
        assert "not the code" in machines.run("one", f"peer pin --dir peer {old_code}", expect=3)
        machines.operators.remove("two")
        check(machines.follow("6. "))
        frames["three"] = patients(9, 40)
        frames["three"].to_csv(tmp_path / "three/latest.csv", index=False)
        check(machines.follow("7. "))
        assert daemons.pop("two").wait(60) == 3
        assert all(old is machines.daemons[h] and old.poll() is None for h, old in daemons.items())
        assert "now with peer 5" in machines.log("one") and "without peer 2" in machines.log("five")

        def everything(host):
            files = [*(tmp_path / host).rglob("*"), *tmp_path.glob(f"{host}.log")]
            return b"".join(file.read_bytes() for file in files if file.is_file())

        # A last question waits for one operator, whose daemon is killed.
        for host in machines.operators[1:]:
            machines.run(host, "sed -i 's/approval = true/approval = false/' peer/peer.toml")
        ask = "--job lstsq --target days --columns age,smoker --intercept --digits all"
        waiting = machines.spawn("ada", f"bootstrap submit --dir ada {ask}")
        wait_until(lambda: jobs("one")[-1]["state"] == "waiting")
        shown = machines.run("one", "peer jobs --dir peer")
        assert "members: peers 1, 3, 4, 5" in shown and "would be opened to the analyst" in shown
        daemons["one"].kill()
        daemons["one"].wait()
        before, found = (tmp_path / "one/peer/record.jsonl").read_bytes(), jobs("one")
        assert [job["state"] for job in found] == ["done"] * 4 + ["waiting"]
        assert [len(job["members"]) for job in found] == [4, 5, 4, 4, 4]
        assert not any(job["result"] for job in found)
        assert {job["asked_by"] for job in found} == {"ada"} and len(jobs("two")) == 2
        machines.run("one", "peer start --dir peer --listen [::]:7401 &")
        for host in reversed(machines.operators):
            wait_until(lambda host=host: jobs(host)[-1]["id"] == found[-1]["id"])
            machines.run(host, f"peer approve {found[-1]['id']} --release lstsq --dir peer")
        assert waiting.wait(120) == 0
        answers = check(machines.log("ada"), errors=1e-9)
        assert not shows(everything("organiser") + everything("one"), answers)
        assert shows(everything("ada"), answers)
        assert (tmp_path / "one/peer/record.jsonl").read_bytes().startswith(before)
