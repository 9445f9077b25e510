"""Remove from the image's environment what no daemon uses: pip, headers and libraries' tests."""

import shutil
import sysconfig
from pathlib import Path

packages = Path(sysconfig.get_path("purelib"))
tests = [f"{name}/**/tests" for name in ("numpy", "scipy", "pyarrow", "pandas")]
for pattern in ("pip", "pip-*", "setuptools", "setuptools-*", "pyarrow/include", *tests):
    for folder in list(packages.glob(pattern)):
        shutil.rmtree(folder, ignore_errors=True)
for script in Path(sysconfig.get_path("scripts")).glob("pip*"):
    script.unlink()
