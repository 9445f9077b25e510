"""The image's health check. It uses only a socket, since it starts afresh every few seconds."""

import os
import socket
import sys

host, _, port = os.environ.get("PEERSUM_METRICS", "").rpartition(":")
host = host.strip("[]")
try:
    local = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    with socket.create_connection((local, int(port)), 5) as link:
        link.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        head, _, body = link.makefile("rb").read().decode().partition("\r\n\r\n")
except (OSError, ValueError) as error:
    sys.exit(f"no answer at PEERSUM_METRICS: {error}")
print(body, end="")
sys.exit(head.split()[1:2] != ["200"])
