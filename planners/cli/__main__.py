from planners.cli import main

main()
