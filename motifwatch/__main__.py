from motifwatch.cli.main import main

main()
