"""The answer to a query, as a sheet. No message holds any of the password."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from peer.errors import InputError
from peer.readers.decoding import Origin
from peer.readers.options import Reading
from peer.readers.sheets import Sheet

# With a second @, or one among the options, part of the password could be taken for the host.
_USER, _HOST = r"[^@?/:]*(:[^@?]*)?@", r"(\[[\w:]+\]|[^@?/:]*)(:\d+)?"
_WELL_FORMED = re.compile(rf"[\w+]+://(/.*|({_USER})?{_HOST}([/?][^@]*)?)")
_SECRETS = re.compile(r"(?is)://[^:]*:(.*)@|(?:password|pwd)(?:=|%3D)(.*)")


def parse_source(text: str) -> "Path | Database":
    """A mistyped connection string is no path either, since errors would quote that."""
    connects = re.search(r"(?is)://|:.*@|(password|pwd)\s*=|^(postgres|sqlite)\w*:", text)
    return Database(text) if connects and not os.path.lexists(text) else Path(text)


@dataclass(frozen=True)
class Database:
    url: str = field(repr=False)

    def __str__(self) -> str:
        return "the database"  # in a mistyped string, any part could be the password

    def read(self, how: Reading) -> Sheet:
        from peer.readers.typed_sheets import Typed, column_of, in_memory

        if not how.query or how.sheet is not None:
            raise InputError("a database has no sheets, and needs --query 'SELECT * FROM TABLE'.")
        try:
            names, rows = self._answer(how.query)
        except ImportError as error:
            problem = f"it needs {error.name or 'a driver'}. Try: pip install 'peersum[databases]'"
        except Exception as error:
            cause = " ".join(str(getattr(error, "orig", error)).split())
            secrets = " ".join(map(" ".join, _SECRETS.findall(self.url)))
            hidden = {*re.findall(r"\w+", f"{secrets} {unquote(secrets)}")}
            cause = re.sub(r"\w+", lambda word: "***" if word[0] in hidden else word[0], cause)
            problem = f"{cause[:400].rstrip('.')}. Check the connection string and --query."
        else:
            columns = [column_of([row[k] for row in rows]) for k in range(len(names))]
            return Typed(Origin(Path(str(self)), "row"), how, names, *in_memory(columns))
        raise InputError(f"cannot read {self}: {problem}")  # out here, the cause is not chained

    def _answer(self, query: str) -> tuple[list[str], Any]:
        from sqlalchemy import NullPool, create_engine, make_url

        if not _WELL_FORMED.fullmatch(self.url):
            raise ValueError(
                "expected KIND://USER:PASSWORD@HOST/NAME, with %40 for @ and %3F for ?"
            )
        url = make_url(re.sub(r"^postgres(ql)?:", "postgresql+psycopg:", self.url))
        if (backend := url.get_backend_name()) == "sqlite":
            if not (file := Path(url.database or "")).is_file():
                raise ValueError(f"there is no file {file}")
            url = url.set(database=file.absolute().as_uri(), query={"uri": "true", "mode": "ro"})
        elif backend == "postgresql":
            url = url.set(query={"connect_timeout": "10", **url.query})
        # A server's cursor takes just one SELECT, which so cannot leave the read-only transaction.
        options = {"no_parameters": True, "stream_results": True, "postgresql_readonly": True}
        with create_engine(url, poolclass=NullPool, execution_options=options).connect() as link:
            answer = link.exec_driver_sql(query)  # it is rolled back at the end
            return [*answer.keys()], answer.fetchall()
