from bmc_cli.main import main

main()
