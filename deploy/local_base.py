"""Write a base image of this machine's Python to standard output, for `docker import`.

It is for machines that reach no registry. It holds the interpreter, the standard library and the
shared libraries that they and the wheels need, and nothing else: not even a shell.
"""

import os
import re
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

_UNUSED = re.compile(
    r"(site|dist)-packages|tests?|idlelib|tkinter|_tkinter\..*|config-3.*|.*\.opt-.\.pyc"
)
# What a manylinux wheel may expect to find, and what older C libraries look names up with.
_EXPECTED = re.compile(
    r"/\S+/lib(stdc\+\+|gcc_s|z|m|mvec|dl|rt|pthread|util|resolv|nss_\w+)\.so\.\d+$"
)


def output(*command: str | Path) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def files() -> set[Path]:
    python = Path(sys.executable).resolve()
    found = {python}
    # Debian keeps the wheel of pip outside the standard library.
    for top in (sysconfig.get_path("stdlib"), sysconfig.get_config_var("WHEEL_PKG_DIR")):
        for folder, folders, names in os.walk(top) if top else ():
            folders[:] = [name for name in folders if not _UNUSED.fullmatch(name)]
            found |= {Path(folder, name) for name in names if not _UNUSED.fullmatch(name)}
    known = output("/sbin/ldconfig", "-p").splitlines()
    found |= {Path(match[0]) for line in known if (match := _EXPECTED.search(line))}
    linked = output("ldd", python, *(file for file in found if ".so" in file.suffixes))
    found |= {Path(os.path.normpath(name)) for name in re.findall(r"(/\S+) \(0x", linked)}
    return {file for file in found | {Path("/etc/ld.so.cache")} if file.is_file()}


def main() -> None:
    def add(name: Path, kind: bytes, mode: int, target: str = "") -> None:
        entry = tarfile.TarInfo(str(name).lstrip("/"))
        entry.type, entry.mode, entry.linkname = kind, mode, target
        image.addfile(entry)

    def as_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
        entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
        entry.mode |= 0o444
        return entry

    chosen, python, named = files(), Path(sys.executable).resolve(), Path("/usr/bin/python3")
    with tarfile.open(fileobj=sys.stdout.buffer, mode="w|", dereference=True) as image:
        for folder in sorted(
            {up for file in (*chosen, named) for up in file.parents} - {Path("/")}
        ):
            add(folder, tarfile.DIRTYPE, 0o755)
        add(Path("/tmp"), tarfile.DIRTYPE, 0o1777)
        if named not in chosen:
            add(named, tarfile.SYMTYPE, 0o777, str(python))
        for file in sorted(chosen):
            image.add(file, filter=as_root)


if __name__ == "__main__":
    main()
