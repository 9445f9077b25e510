"""Logging for the daemons. No input, share, key or result may be passed to it."""

import contextlib
import logging
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path

import structlog

from peer.errors import ManyFaults, PeersumError
from peer.text import printable

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


_as_json = False


def configure(level: str, form: str = "text") -> None:
    global _as_json
    _as_json = form == "json"
    console = structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), sort_keys=False)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.JSONRenderer() if _as_json else console,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(
            logging.getLevelNamesMapping()[level.upper()]
        ),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )


def log_bug(error: BaseException) -> str:
    """Log where an unexpected exception arose, but not its text, which may quote a secret."""
    frames = traceback.extract_tb(error.__traceback__)[-5:]
    log.error(
        "internal error",
        kind=type(error).__name__,
        where=[f"{frame.filename}:{frame.lineno}" for frame in frames],
    )
    last = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return f"an internal error ({type(error).__name__}{last}). Please report it."


def explain(error: Exception, program: str) -> str:
    if isinstance(error, PeersumError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use a smaller problem, or a larger machine."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'the system reports'}: {error.strerror}."
    return f"{program} met {log_bug(error)}"


@contextlib.contextmanager
def exit_on_failure(program: str) -> Iterator[None]:
    """End the process with one line about any exception, and the exit code for it."""
    try:
        yield
    except Exception as error:
        text = explain(error, program)
        code = error.exit_code if isinstance(error, PeersumError) else 3
        if _as_json:
            log.error("stopped", reason=text, exit_code=code)
        else:
            lines = text.split("\n") if isinstance(error, ManyFaults) else [text]
            print("error:", "\n".join(map(printable, lines)), file=sys.stderr, flush=True)
        sys.exit(code)
