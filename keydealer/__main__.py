from keydealer.cli import main

main()
