"""Both ends of `forked.py`, as a script. It imports little, since the client starts every time.

A client hands its arguments, environment, folder, streams and namespaces to the server,
passes signals on, and exits as the command did. The command dies with its client.
"""

import marshal
import os
import signal
import socket
import sys

_NAMESPACES = ("net", "uts", "mnt")


def hand_over(address, request, streams=(0, 1, 2), folder="."):
    """The link to a new command, and its id. Its exit code comes next, and closing kills it."""
    link = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    link.connect(address)
    paths = [folder, *(f"/proc/self/ns/{name}" for name in _NAMESPACES)]
    places = [os.open(path, os.O_RDONLY) for path in paths]
    os.umask(umask := os.umask(0o077))
    socket.send_fds(link, [marshal.dumps((umask, dict(os.environ), request))], [*streams, *places])
    for descriptor in places:
        os.close(descriptor)
    return link, int(link.recv(16))


def ask(address, *request):
    passed_on = (signal.SIGINT, signal.SIGTERM)
    signal.pthread_sigmask(signal.SIG_BLOCK, passed_on)  # the request must come first
    link, _ = hand_over(address, request)
    for number in passed_on:
        signal.signal(number, lambda number, _: link.send(bytes([number])))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, passed_on)
    code = int(link.recv(16))
    os._exit(code if code >= 0 else 128 - code)


def serve(descriptor, module):
    """Import `module`, and fork for each client. This returns only in a command's process."""
    import gc
    import importlib
    import select
    import shutil

    gc.disable()
    importlib.import_module(module)
    gc.freeze()
    gc.enable()
    for stream in (sys.stdout, sys.stderr):  # whoever started it reads these to their end
        stream.flush()
        os.dup2(0, stream.fileno())
    if os.fork():  # some tests check that their process has no children left
        os._exit(0)
    with socket.socket(fileno=int(descriptor)) as listener:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while 0 not in select.select([0, listener], [], [])[0]:
            link, _ = listener.accept()
            if not os.fork():
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return link
            link.close()
        shutil.rmtree(listener.getsockname().rpartition("/")[0])
    os._exit(0)


def supervise(link, command):
    import contextlib
    import threading

    def pass_signals_on():
        with contextlib.suppress(OSError):  # it has just ended
            while number := link.recv(1):
                os.kill(command, number[0])
        with contextlib.suppress(OSError):
            os.kill(command, signal.SIGKILL)

    try:
        with contextlib.suppress(OSError):  # its client is gone already, as the thread will see
            link.send(b"%d" % command)
        threading.Thread(target=pass_signals_on, daemon=True).start()
        code = os.waitstatus_to_exitcode(os.waitpid(command, 0)[1])
        link.send(b"%d" % code)
    finally:
        os._exit(0)


def become_command(link):
    request, descriptors, *_ = socket.recv_fds(link, 2**18, 4 + len(_NAMESPACES))
    umask, environment, (program, *sys.argv) = marshal.loads(request)
    os.environ.update(environment)
    for name, descriptor in zip(_NAMESPACES, descriptors[4:], strict=True):
        if os.fstat(descriptor).st_ino != os.stat(f"/proc/self/ns/{name}").st_ino:  # noqa: PTH116
            import ctypes

            assert ctypes.CDLL(None).setns(descriptor, 0) == 0
    os.umask(umask)
    os.fchdir(descriptors[3])
    for target in range(3):
        os.dup2(descriptors[target], target)
    for descriptor in descriptors:
        os.close(descriptor)
    if command := os.fork():
        supervise(link, command)
    link.close()
    exec(program, {"__name__": "__main__"})


if __name__ == "__main__":
    if sys.argv[1] == "ask":
        ask(*sys.argv[2:])
    become_command(serve(*sys.argv[2:]))
