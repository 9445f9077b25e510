"""A PostgreSQL server of the tests' own, on loopback, which asks for a password.

Import the fixture `postgres` into a test's module.
"""

import os
import shutil
import socket
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.support.hosts import require

USER, PASSWORD = "clerk", "kiwi@plum/fig:yam#oat%41"


@dataclass(frozen=True)
class Postgres:
    port: int

    def url(self, password=PASSWORD, scheme="postgresql"):
        secret = "" if password is None else f":{quote(password, safe='')}"
        return f"{scheme}://{USER}{secret}@127.0.0.1:{self.port}/postgres"

    def run(self, statements):
        """They are committed. Return the rows of a SELECT."""
        import psycopg

        with psycopg.connect(self.url()) as link:
            answer = link.execute(statements)
            return answer.fetchall() if answer.description else None


@pytest.fixture(scope="module")
def postgres():
    # Debian keeps the server's programs off the PATH.
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    require("PostgreSQL's server", "PEERSUM_REQUIRE_POSTGRES", found)
    owner = "nobody" if os.geteuid() == 0 else None  # it will not run as root

    # No other user can enter pytest's own folders.
    with tempfile.TemporaryDirectory(prefix="peersum-postgres-") as folder:

        def call(program, *words):
            command = [Path(found).resolve().with_name(program), "--pgdata=data", *words]
            subprocess.run(command, cwd=folder, user=owner, check=True, timeout=120)

        (secret := Path(folder, "password")).write_text(PASSWORD)
        for path in (folder, secret) if owner else ():
            shutil.chown(path, owner)
        login = (f"--username={USER}", "--pwfile=password", "--auth=scram-sha-256")
        call("initdb", *login, "--encoding=UTF8", "--locale=C", "--no-sync")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        settings = f"-h 127.0.0.1 -p {port} -k '' -F -c timezone=America/New_York"
        call("pg_ctl", "--log=log", f"--options={settings}", "--wait", "start")
        try:
            yield Postgres(port)
        finally:
            call("pg_ctl", "--mode=immediate", "--wait", "stop")
