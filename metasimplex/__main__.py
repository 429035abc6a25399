from metasimplex.cli.main import main

main()
