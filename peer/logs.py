"""Logging for the daemons. No input, share, key or result may be passed to it."""

import logging
import sys
import traceback
from pathlib import Path

import structlog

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


def is_json() -> bool:
    return _as_json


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
