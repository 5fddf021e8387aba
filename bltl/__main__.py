from bltl.cli.main import main

main()
