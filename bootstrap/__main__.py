from peer.cli.entry import enter


def main() -> None:
    enter("bootstrap.cli")


if __name__ == "__main__":
    main()
