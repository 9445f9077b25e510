"""On PYTHONPATH, this takes from Linux what the system in OTHER_SYSTEM lacks or forbids."""

import mmap
import os
import resource
import signal
import sys

if os.environ["OTHER_SYSTEM"] == "windows":
    import shutil  # noqa: F401
    import subprocess  # noqa: F401

    import trio  # it chooses its event loop by sys.platform, and so needs what is taken below

    for module, names in [
        (os, "fork posix_spawn geteuid getegid getuid chown fchmod pread sysconf killpg setsid"),
        (os, "sched_getscheduler sched_getaffinity WNOHANG O_NOFOLLOW O_DIRECTORY"),
        (mmap, "MAP_PRIVATE MAP_SHARED PROT_READ PROT_WRITE"),
        (signal, "SIGKILL SIGSTOP SIGHUP SIGPIPE"),
        (trio.lowlevel, "FdStream"),
    ]:
        for name in names.split():
            delattr(module, name)
    sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios", "pty", "tty"]))

if os.environ["OTHER_SYSTEM"] == "macos":

    def fork():
        raise SystemError("forked without exec")

    def set_limit(kind, limits):
        assert limits[0] != resource.RLIM_INFINITY, "asked for an unlimited number of files"
        if limits[0] > 10240:
            raise ValueError("current limit exceeds maximum limit")
        files[0] = limits[0]

    def get_limit(kind, real=resource.getrlimit):
        return tuple(files) if kind == resource.RLIMIT_NOFILE else real(kind)

    files = [256, resource.RLIM_INFINITY]
    os.fork, resource.setrlimit, resource.getrlimit = fork, set_limit, get_limit
    del os.sched_getscheduler, os.sched_getaffinity
    # Only the launcher is told, once its libraries are loaded: they would look for macOS's own.
    if any(word.endswith("launcher.py") for word in sys.orig_argv[-2:-1]):
        import peer.store.daemon_file  # noqa: F401

        sys.platform = "darwin"
