from burgerctl.cli.app import main

main()
