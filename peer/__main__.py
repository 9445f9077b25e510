from peer.cli.app import main

main()
