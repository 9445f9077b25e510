import contextlib
import sys

from peer.cli.entry import enter


def main() -> None:
    with contextlib.ExitStack() as stack:
        if sys.argv[1:2] in (["run"], ["demo"]):
            from peer.local import launch

            stack.enter_context(launch.ahead())
        enter("peer.cli.app")


if __name__ == "__main__":
    main()
