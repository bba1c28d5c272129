from essvi.cli.app import main

main()
