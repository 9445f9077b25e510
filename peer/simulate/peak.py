"""The most memory that this process has held."""

import sys


def peak_bytes() -> int | None:
    """None where the system does not say, as on Windows."""
    try:
        import resource
    except ImportError:
        return None
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
