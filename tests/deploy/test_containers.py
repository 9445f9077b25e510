"""The image and compose files on a real Docker engine, and the other deployment files."""

import json
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.support.commands import BIN, free_port, run, wait_until
from tests.support.hosts import require
from tests.support.randomness import unique_name
from tests.support.reference import direct, error, load_matrix, parse_result
from tests.support.tables import FIT, patients, pooled_fit

ROOT = Path(__file__).parents[2]
IMAGE = "localhost/peersum-test"


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def works(*words):
    return shutil.which(words[0]) and not subprocess.run(words, capture_output=True).returncode


def make(*words):
    return call("make", "--no-print-directory", *words, f"PEERSUM_IMAGE={IMAGE}", cwd=ROOT)


@pytest.fixture(scope="module")
def image():
    """`make cluster` would build it, and takes a while even to find that it is up to date."""
    require("a Docker engine", "PEERSUM_REQUIRE_DOCKER", works("docker", "info"))
    assert "deploy/build-image" in make("--dry-run", "cluster")
    make("image")


@pytest.fixture
def compose(image, tmp_path, monkeypatch):
    tool = ["docker", "compose"] if works("docker", "compose", "version") else ["docker-compose"]
    project = f"peersum-test-{unique_name()}"
    monkeypatch.setenv("PEERSUM_IMAGE", IMAGE)
    monkeypatch.setenv("COMPOSE_HTTP_TIMEOUT", "300")
    words = [*tool, "-p", project, "-f", str(tmp_path / "net/compose.yaml")]
    yield words
    subprocess.run([*words, "down", "--timeout", "2"], capture_output=True)


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_a_network_from_a_compose_file(compose, data, tmp_path, deployment):
    shown = make("--assume-old=image", "cluster")
    rows = np.loadtxt(ROOT / "deploy/example.csv", delimiter=",", skiprows=2)
    example = np.zeros((16, 16))
    example[tuple(rows[:, :2].astype(int).T - 1)] = rows[:, 2]
    results = shown.split("result.csv\n")[1:]
    found = np.vstack([parse_result(text.partition("\n\n")[0])[1] for text in results])
    assert len(results) == 8 and error(found, direct(example)) < 1e-10

    matrix = data / "matrices/mesh1e1.mat.txt"
    expected = direct(load_matrix(matrix))
    deployment.split(matrix, "--compose", "--scheme", "paillier", "--no-strict")
    call(*compose, "up", "-d")
    ids = call(*compose, "ps", "-q").split()

    def inspect():
        found = json.loads(call("docker", "inspect", *ids))
        return {c["Config"]["Labels"]["com.docker.compose.service"]: c for c in found}

    def healthy():
        time.sleep(1)
        return all(c["State"]["Health"]["Status"] == "healthy" for c in inspect().values())

    wait_until(healthy, 300)
    containers = inspect()
    assert len(containers) == 10
    for name, container in containers.items():
        assert [mount["Source"] for mount in container["Mounts"]] == [str(deployment.folder / name)]
        assert re.fullmatch(r"[1-9]\d*:\d+", container["Config"]["User"])
    who = ("python", "-c", "import os; print(os.getuid())")
    assert call("docker", "run", "--rm", "--network=none", IMAGE, *who) == "10001\n"

    home = containers["bootstrap"]["Id"]
    submit = ["docker", "exec", home, "bootstrap", "submit", "--report", "report.json"]

    def finished(scheme):
        report = json.loads((deployment.home.path / "report.json").read_text())
        assert (report["scheme"], report["processes"]) == (scheme, 8)
        assert error(deployment.solution(), expected) < 1e-9
        for peer in deployment.peers:
            deployment.result_file(peer).unlink()
        return report

    call(*submit)
    report = finished("paillier")
    assert report["keys_dealt"] and report["start"] == "masked"
    call(*submit, "--scheme", "shamir")
    finished("shamir")

    def progress():
        """The bootstrap's round and epoch, from its metrics."""
        script = "import urllib.request as u; print(u.urlopen('http://127.0.0.1:9400/metrics').read().decode())"
        lines = call("docker", "exec", home, "python", "-c", script).splitlines()
        values = dict(line.split() for line in lines if line.startswith("peersum_job_"))
        return float(values["peersum_job_round"]), float(values["peersum_job_epoch"])

    # Damped, so that it outlasts both faults.
    slow = ["--scheme", "shamir", "--method", "jacobi", "--omega", "0.1", "--timeout", "120"]
    job = deployment.launch("submit", [*submit, *slow])
    wait_until(lambda: progress()[0] > 0)
    call("docker", "kill", containers["peer-3"]["Id"])
    killed_at = progress()[0]
    call("docker", "start", containers["peer-3"]["Id"])
    wait_until(lambda: (now := progress())[1] > 1 and now[0] > killed_at + 3, 200)
    victim, (network,) = (
        containers["peer-5"]["Id"],
        containers["peer-5"]["NetworkSettings"]["Networks"],
    )
    call("docker", "network", "disconnect", network, victim)
    time.sleep(3)
    stuck = progress()
    time.sleep(7)
    assert progress() == stuck and job.poll() is None
    call("docker", "network", "connect", network, victim)
    assert job.wait(500) == 0, deployment.log("submit")
    assert finished("shamir")["epochs"] > 1


def test_processes_share_a_container_and_no_dealer_is_started(deployment):
    deployment.split(ROOT / "deploy/example.csv", "--compose", "--peers", 4, "--processes", 2)
    services = yaml.safe_load((deployment.folder / "compose.yaml").read_text())["services"]
    assert list(services) == ["bootstrap", "peer-1-2", "peer-3-4"]
    assert services["peer-3-4"]["volumes"] == ["./peer-3:/data/peer-3", "./peer-4:/data/peer-4"]


@pytest.mark.parametrize("rootless", [True, False])
def test_containers_run_as_whoever_owns_the_folders_in_their_eyes(tmp_path, rootless):
    options = ["name=seccomp,profile=builtin", *["name=rootless"] * rootless]
    (docker := tmp_path / "docker").write_text(f"#!/bin/sh\necho '{json.dumps(options)}'\n")
    docker.chmod(0o755)
    split = ("split", "solve", ROOT / "deploy/example.csv", "--compose", "--dir", tmp_path / "net")
    run("peer", *split, env=os.environ | {"PATH": str(tmp_path)})
    services = yaml.safe_load((tmp_path / "net/compose.yaml").read_text())["services"]
    owner = (tmp_path / "net/peer-1/input.npz").stat()
    seen = "0:0" if rootless else f"{owner.st_uid}:{owner.st_gid}"
    assert {service["user"] for service in services.values()} == {f"${{PEERSUM_USER:-{seen}}}"}
    assert owner.st_uid == os.getuid() if rootless else owner.st_uid != 0


def test_the_systemd_units_are_valid(tmp_path):
    require("systemd-analyze", "PEERSUM_REQUIRE_SYSTEMD", shutil.which("systemd-analyze"))

    def complaints(name, text):
        unit = tmp_path / name.replace("@", "@2")
        unit.write_text(text.replace("/opt/peersum/bin", str(BIN)))  # it looks for the program
        words = ["systemd-analyze", "verify", "--man=no", "--recursive-errors=no", str(unit)]
        done = subprocess.run(words, capture_output=True, text=True)
        return done.returncode or done.stderr

    units = sorted((ROOT / "deploy/systemd").iterdir())
    assert [complaints(unit.name, unit.read_text()) for unit in units] == ["", "", ""]
    assert complaints(units[0].name, units[0].read_text().replace("Restart=", "Restrat="))


def test_the_kubernetes_manifests_are_valid(tmp_path):
    manifests = sorted((ROOT / "deploy/kubernetes").iterdir())
    assert call(BIN / "kubernetes-validate", "--strict", *manifests).count(" passed ") == 6
    sets = [next(yaml.safe_load_all(file.read_text()))["spec"] for file in manifests]
    assert {spec["podManagementPolicy"] for spec in sets} == {"Parallel"}
    volumes = {volume["name"]: volume for volume in sets[-1]["template"]["spec"]["volumes"]}
    assert "persistentVolumeClaim" in volumes["input"]
    (wrong := tmp_path / "wrong.yaml").write_text(
        manifests[0].read_text().replace("replicas", "copies")
    )
    assert subprocess.run(
        [BIN / "kubernetes-validate", "--strict", wrong], capture_output=True
    ).returncode


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_a_network_of_tables_in_containers(compose, tmp_path):
    frames, files = [patients(k) for k in range(3)], [tmp_path / f"{k}.csv" for k in range(3)]
    for frame, file in zip(frames, files, strict=True):
        frame.to_csv(file)
    problem = f"PROBLEM=tables {' '.join(map(str, files))}"
    question = "QUESTION=--job lstsq --target days --columns age,smoker --intercept"
    shown = make("--assume-old=image", "cluster", problem, question)
    found = [float(line.split(",")[1]) for line in shown.split("id,value\n")[1].split()]
    assert found == pytest.approx(pooled_fit(frames, **FIT))


@pytest.mark.slow
@pytest.mark.parametrize("tables", [False, True])
def test_the_manifests_commands_make_a_network(deployment, tmp_path, tables):
    """A schema cannot tell whether a container's command and variables mean anything."""
    (inputs := tmp_path / "input").mkdir()
    deployment.folder.mkdir()
    files = {"links.txt": "1 1\n", "owners.csv": "1,1\n", "rows.csv": "4\n", "b.txt": "2\n"}
    schema = json.dumps({"fields": [{"name": name, "type": "number"} for name in "xy"]})
    table = {"rows.csv": "x,y\n4,2\n", "dictionary.json": schema}
    for name, text in (files | table if tables else files).items():
        (inputs / name).write_text(text)
    for name, holder in [("bootstrap", None), ("keydealer", "dealer"), ("peer", 1)]:
        port = deployment.address.split(":")[1] if holder is None else free_port()
        text = (ROOT / f"deploy/kubernetes/{name}.yaml").read_text()
        if tables:
            text = re.sub(r"- .*# tables: (?=-)", "", re.sub(r".*# tables: remove .*\n", "", text))
        for old, new in [
            ("bootstrap.example.org:7400", deployment.address),
            (f"{name.removeprefix('key')}.example.org:7401", f"localhost:{port}"),
            ("0.0.0.0:9400", "127.0.0.1:0"),
            (f"0.0.0.0:{7401 if holder else 7400}", f"127.0.0.1:{port}"),
            ("/data/", f"{deployment.folder}/"),
            ("/input/", f"{inputs}/"),
            ("/secret/", f"{inputs}/"),
        ]:
            text = text.replace(old, new)
        pod = next(yaml.safe_load_all(text))["spec"]["template"]["spec"]
        (init,), (main,) = pod["initContainers"], pod["containers"]
        environment = os.environ | {"PATH": str(BIN)} | {v["name"]: v["value"] for v in main["env"]}
        if holder:
            invited = run("bootstrap", "invite", "--dir", deployment.home.path, "--id", holder)
            (inputs / "invitation").write_text(invited.stdout)
        for _ in range(2):  # as after a restart
            call(*init["command"], env=environment)
        deployment.launch(name, main["command"], env=environment)
    wait_until(lambda: deployment.status()["peers"][0]["state"] == "online")
    if tables:
        offered = wait_until(lambda: deployment.status()["peers"][0]["tables"])
        assert offered == {"main": {"x": "number", "y": "number"}}
    else:
        code = call(BIN / "peer", "pin", env=environment).split()[-1]
        call(BIN / "peer", "pin", code, env=environment)
        deployment.submit()
        result = (deployment.folder / "peer/result.csv").read_text()
        assert parse_result(result)[1] == pytest.approx(0.5)
    wait_until(lambda: deployment.status()["dealer_online"])
