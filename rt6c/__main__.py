from rt6c.cli import main

main()
