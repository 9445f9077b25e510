"""How much memory is left, so that work that cannot fit is refused before it starts."""

import contextlib
import math
import os
import re
from pathlib import Path

_PROC = Path("/proc")
# The limit, the use, and the part of that which is only a cache of files: versions 2 and 1.
_CGROUP_FILES = [
    ("", "memory.max", "memory.current", "file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"),
]


def free() -> float:
    """The bytes that this process can still take. Infinite if the system does not say."""
    return min(free_in_process(), free_on_machine())


def free_in_process() -> float:
    """Under `ulimit -v` or `-d`, which bind each process apart."""
    try:
        import resource
    except ImportError:
        return math.inf
    used, left = _figures(_PROC / "self/status"), math.inf
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, limit - 1024 * used.get(name, 0))
    return max(left, 0)


def free_on_machine(proc: Path = _PROC, cgroups: Path = Path("/sys/fs/cgroup")) -> float:
    """For all processes together, within any container's limit. Swap counts."""
    figures, left = _figures(proc / "meminfo"), math.inf
    if "MemAvailable" in figures:
        left = 1024 * (figures["MemAvailable"] + figures.get("SwapFree", 0))
    else:
        with contextlib.suppress(AttributeError, ValueError, OSError):
            left = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(min(left, _free_in_cgroups(proc, cgroups)), 0)


def shortage(needed: float, left: float | None = None) -> str | None:
    """The end of a sentence such as "the job needs …", if `needed` bytes do not fit."""
    left = free() if left is None else left
    return f"about {size(needed)} of memory, and {size(left)} is free" if needed > left else None


def size(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.0f} MiB"


def _free_in_cgroups(proc: Path, cgroups: Path) -> float:
    left = math.inf
    for line in _text(proc / "self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        own = Path(name.lstrip("/"))
        for controller, limit, use, cache in _CGROUP_FILES:
            for group in (own, *own.parents) if controller in controllers.split(",") else ():
                folder = cgroups / controller / group
                with contextlib.suppress(ValueError):  # no such file, or "max"
                    spare = int(_text(folder / limit)) - int(_text(folder / use))
                    left = min(left, spare + _figures(folder / "memory.stat").get(cache, 0))
    return left


def _figures(path: Path) -> dict[str, int]:
    return {k: int(n) for k, n in re.findall(r"^(\w+):?\s+(\d+)", _text(path), re.MULTILINE)}


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
