"""Starting a command. This imports nothing slow, so that Ctrl-C is quiet from the first moment."""

import importlib
import sys


def enter(module: str) -> None:
    try:
        importlib.import_module(module).main()
    except KeyboardInterrupt:
        sys.exit(130)
