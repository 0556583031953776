from routebed.cli import main

main()
