from peer.cli.entry import enter


def main() -> None:
    enter("keydealer.cli")


if __name__ == "__main__":
    main()
