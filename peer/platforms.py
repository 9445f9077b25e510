"""What only some systems can do. Analysts' commands must work without any of it."""

from peer.errors import InputError


def require_unix(doing: str) -> None:
    try:
        import fcntl  # noqa: F401
        import resource  # noqa: F401
    except ImportError:
        raise InputError(
            f"{doing} needs Linux or macOS, for their file locks, signals and permissions. On "
            "Windows, use WSL or Docker. Asking a network that runs elsewhere needs neither."
        ) from None
