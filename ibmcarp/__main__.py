from ibmcarp.cli import main

main()
