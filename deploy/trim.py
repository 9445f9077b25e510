"""Remove from the image's environment what no daemon uses: pip, and the libraries' own tests."""

import shutil
import sysconfig
from pathlib import Path

packages = Path(sysconfig.get_path("purelib"))
for pattern in ("pip", "pip-*", "setuptools", "setuptools-*", "numpy/**/tests", "scipy/**/tests"):
    for folder in list(packages.glob(pattern)):
        shutil.rmtree(folder, ignore_errors=True)
for script in Path(sysconfig.get_path("scripts")).glob("pip*"):
    script.unlink()
