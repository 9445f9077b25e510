from peer.cli.entry import enter


def main() -> None:
    enter("peer.cli.app")


if __name__ == "__main__":
    main()
