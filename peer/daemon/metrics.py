"""/metrics and /healthz. Anyone who reaches them can read them, so they hold no computed value.

They are served from threads, so that a long computation does not look like a dead daemon.
"""

import contextlib
import socket
import threading
from collections.abc import Iterable, Iterator, Mapping
from http.server import BaseHTTPRequestHandler
from importlib import metadata
from typing import NamedTuple, Protocol

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from peer.logs import log, log_bug
from peer.net.address import Address
from peer.net.listener import bind

# One more connection evicts the oldest, so that idle ones cannot lock out a health check.
_MOST_CALLERS = 16
_PATIENCE = 5.0
_TEXT = "text/plain; charset=utf-8"


class Reading(NamedTuple):
    """A name that ends in _total is a counter. A mapping has one value for each of `label`."""

    name: str
    help: str
    value: float | Mapping[str, float]
    label: str = ""


class Observed(Protocol):
    """Both are called from other threads."""

    def readings(self) -> Iterable[Reading]: ...

    def trouble(self) -> str | None:
        """Why the daemon could not take part in a job now."""


def serve_metrics(address: Address, daemon: Observed) -> None:
    """Bind at once, and serve until the process ends."""
    listening = bind(address, "--metrics")
    log.info("serving metrics", at=str(Address(address.host, listening.getsockname()[1])))
    threading.Thread(target=_Server(daemon).run, args=[listening], daemon=True).start()


class _Server(Collector):
    def __init__(self, daemon: Observed) -> None:
        self._daemon = daemon
        self._version = metadata.version("peersum")
        self._callers: dict[socket.socket, None] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def collect(self) -> Iterator[Metric]:
        version = Reading("build_info", "The version of peersum.", {self._version: 1}, "version")
        for name, text, value, label in (version, *self._daemon.readings()):
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(f"peersum_{name}", text, labels=[label] if label else [])
            for key, number in value.items() if isinstance(value, Mapping) else [("", value)]:
                family.add_metric([key] if label else [], float(number))
            yield family

    def page(self, path: str) -> tuple[int, str, bytes]:
        if path == "/metrics":
            return 200, f"{_TEXT}; version=0.0.4", generate_latest(self._registry)
        if path == "/healthz":
            trouble = self._daemon.trouble()
            return 503 if trouble else 200, _TEXT, f"{trouble or 'ok'}\n".encode()
        return 404, _TEXT, b"Try /metrics or /healthz.\n"

    def run(self, listening: socket.socket) -> None:
        while True:
            try:
                caller, source = listening.accept()
            except OSError:
                threading.Event().wait(0.1)
                continue
            for oldest in list(self._callers)[: 1 - _MOST_CALLERS]:
                with contextlib.suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)
            self._callers[caller] = None
            threading.Thread(target=self._answer, args=[caller, source], daemon=True).start()

    def _answer(self, caller: socket.socket, source: tuple[str, int]) -> None:
        try:
            _Request(caller, source, self)  # type: ignore[arg-type]
        except (OSError, ValueError):
            pass
        except Exception as error:
            log_bug(error)
        finally:
            del self._callers[caller]
            caller.close()


class _Request(BaseHTTPRequestHandler):
    server: _Server  # type: ignore[assignment]
    timeout = _PATIENCE

    def do_GET(self) -> None:
        status, kind, body = self.server.page(self.path.partition("?")[0])
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "peersum"

    def log_message(self, format: str, *args: object) -> None:
        pass
