"""Make the environment of `make test-lowest` or `make test-newest`, and say what is in it."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
UV = Path(sys.executable).with_name("uv")
Version = tuple[int, ...]

_ASK_VERSION = """
import sys
if sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final":
    print(*sys.version_info[:3])
"""
# The build backend is gone once it has run, but the wheel names it.
_ASK_INSTALLED = """
import importlib.metadata as m, json, re
found = {package.name: package.version for package in m.distributions()}
found.update(re.findall(r"Generator: (\\S+) (\\S+)", m.distribution("peersum").read_text("WHEEL")))
print(json.dumps(found))
"""


def lower_bounds(pyproject: Mapping[str, Any]) -> dict[str, str]:
    project = pyproject["project"]
    groups = [pyproject["build-system"]["requires"], project["dependencies"]]
    groups += project["optional-dependencies"].values()
    found = (re.match(r"([\w.-]+)[^;]*>=\s*([\d.]+)", line) for group in groups for line in group)
    return {_canonical(match[1]): match[2] for match in found if match}


def off_bounds(bounds: Mapping[str, str], installed: Mapping[str, str]) -> list[str]:
    found = {_canonical(name): version for name, version in installed.items()}
    return [
        f"{name} is {found.get(name, 'missing')}, not {bound}"
        for name, bound in bounds.items()
        if not re.fullmatch(rf"{re.escape(bound)}(\.0)*", found.get(name, ""))
    ]


def local_pythons() -> dict[Version, Path]:
    """The released CPythons on the PATH and in pyenv."""
    found = {}
    for path in _candidates():
        done = subprocess.run([path, "-c", _ASK_VERSION], capture_output=True, text=True)
        if done.returncode == 0 and done.stdout:  # pyenv's shims fail unless they are selected
            found[tuple(map(int, done.stdout.split()))] = path
    return found


def conda_python(spec: str, prefix: Path) -> Path | None:
    """None without micromamba. If it is there and fails, so does this: nothing older stands in."""
    if not shutil.which("micromamba"):
        return None
    shutil.rmtree(prefix, ignore_errors=True)
    channel = ("--override-channels", "--channel", "conda-forge")
    _run("micromamba", "create", "--quiet", "--yes", "--prefix", prefix, *channel, spec)
    return prefix / "bin/python"


def oldest_python(version: str, prefix: Path) -> Path:
    wanted = tuple(map(int, version.split(".")))
    local = [path for release, path in sorted(local_pythons().items()) if release[:2] == wanted]
    if found := local[0] if local else conda_python(f"python={version}", prefix):
        return found
    sys.exit(f"error: the lower bounds are for Python {version}. Install it, or micromamba.")


def newest_python(prefix: Path) -> Path:
    if found := conda_python("python", prefix):
        return found
    print("There is no micromamba, so this takes the newest Python on this machine.")
    return max(local_pythons().items())[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["lowest", "newest"])
    parser.add_argument("--python", help="use this one, and look for no other")
    given = parser.parse_args()
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    bounds, lowest = lower_bounds(pyproject), given.kind == "lowest"
    folder, prefix = ROOT / ".venv" / given.kind, ROOT / ".venv" / f"{given.kind}-python"
    oldest = pyproject["project"]["requires-python"].removeprefix(">=")
    base = given.python or (oldest_python(oldest, prefix) if lowest else newest_python(prefix))

    _run(UV, "venv", "--quiet", "--clear", "--python", base, folder)
    # Pins, since uv's lowest-direct would pass over a bound that cannot be installed.
    python, pins = folder / "bin/python", folder / "pins.txt"
    pins.write_text("".join(f"{name}=={bound}\n" for name, bound in bounds.items() if lowest))
    options = ("--constraints", pins, "--build-constraints", pins) if lowest else ("--upgrade",)
    install = ("pip", "install", "--quiet", "--python", python)
    _run(UV, *install, *options, "--refresh-package", "peersum", "--editable", f"{ROOT}[test]")

    installed = json.loads(subprocess.check_output([python, "-c", _ASK_INSTALLED]))
    if lowest and (wrong := off_bounds(bounds, installed)):
        sys.exit(f"error: these are not the lower bounds: {'; '.join(wrong)}.")
    shown = sorted(f"{n} {version}" for n, version in installed.items() if _canonical(n) in bounds)
    name = subprocess.check_output([python, "--version"], text=True).strip()
    print(f"{given.kind}: {name} from {base}, with {', '.join(shown)}")


def _candidates() -> Iterator[Path]:
    yield Path(sys.executable)
    for folder in map(Path, os.get_exec_path()):
        yield from (p for p in folder.glob("python3.*") if re.fullmatch(r"python3\.\d+", p.name))
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    yield from pyenv.glob("versions/3.*[0-9]/bin/python")


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _run(*words: str | Path) -> None:
    if code := subprocess.run(words).returncode:
        sys.exit(code)


if __name__ == "__main__":
    main()
