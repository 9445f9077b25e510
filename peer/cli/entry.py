"""Starting a command. This imports nothing slow, so that Ctrl-C is quiet from the first moment."""

import gc
import importlib
import sys


def enter(module: str) -> None:
    try:
        # Importing makes many objects and no garbage, so collecting would only slow every start.
        gc.disable()
        command = importlib.import_module(module)
        gc.freeze()
        gc.enable()
        command.main()
    except KeyboardInterrupt:
        sys.exit(130)
