from bilevel_cli.app import main

main()
