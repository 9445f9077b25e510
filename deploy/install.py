"""Make the image's environment. It is one step of the build, since each step copies all of it."""

import shutil
import subprocess
import sysconfig
import venv
from pathlib import Path

SOURCE, HOME = Path(__file__).parents[1], Path("/opt/peersum")
# What no daemon uses: pip, headers and libraries' tests.
UNUSED = ["pip", "pip-*", "setuptools", "setuptools-*", "pyarrow/include"]
UNUSED += [f"{name}/**/tests" for name in ("numpy", "scipy", "pyarrow", "pandas")]
OURS = ["peer", "bootstrap", "keydealer"]
# A container cannot keep bytecode. Importing compiles just what is used, and shows that it loads.
USED = ["bootstrap.cli", "keydealer.cli", "peer.cli.app", "peer.report.page"]
USED += ["pyarrow.compute", "pyarrow.csv", "pyarrow.parquet", "scipy.sparse.linalg"]
USED += ["chardet", "scipy.io", "xopen"]


def python(*words: str | Path) -> None:
    subprocess.run([HOME / "bin/python", *words], check=True)


venv.create(HOME, symlinks=True, with_pip=True)
python("-m", "pip", "install", "--no-cache-dir", "--no-compile", SOURCE)
packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(HOME)}))
for pattern in UNUSED:
    for folder in list(packages.glob(pattern)):
        shutil.rmtree(folder, ignore_errors=True)
for script in HOME.glob("bin/pip*"):
    script.unlink()
python("-m", "compileall", "-q", *(packages / name for name in OURS))
python("-c", f"import {', '.join(USED)}")
shutil.copy(SOURCE / "deploy/health.py", HOME)
